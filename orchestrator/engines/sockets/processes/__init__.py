"""The processes that play the sensors: the room for them, their registration, and which plays which."""
