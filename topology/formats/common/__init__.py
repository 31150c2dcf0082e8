"""What the formats share: from sensors and links as a file lists them to a network."""
