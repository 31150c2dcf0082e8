"""Users' own rules, as one sensor runs them."""
