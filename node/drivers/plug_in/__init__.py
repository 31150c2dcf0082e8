"""Users' own rules, as one sensor runs them. `driver.py` drives an `Instance`: a Python rule, or a program."""
