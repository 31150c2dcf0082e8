"""Three kinds of trouble: the user's set-up, a peer's frame, and a plug-in's code. Anything else is our bug."""


class SetupError(ValueError):
    """A bad key file, address or plug-in. The message names the cause and the way out."""


class BadFrame(Exception):
    """A peer sent something that is no message of ours. The argument is the name it is counted under."""


class RuleError(Exception):
    """A plug-in raised or broke its contract. The message holds its traceback."""
