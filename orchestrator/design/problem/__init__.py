"""What a design is asked, and what every method starts from."""
