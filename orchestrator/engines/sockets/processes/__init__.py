"""The processes that play the sensors: their launch, their registration, and which plays which."""
