"""The one exception for a user's mistake, and the one wording for a setting that has no effect."""


class InputError(ValueError):
    """Bad input. The message names the cause, the file and line if there is one, and the way out."""


def no_effect(setting: str, reason: str, other_way: str = "") -> str:
    """Returns the message that refuses a setting. `reason` finishes the sentence "it has no effect ..."."""
    return f"{setting} has no effect {reason}. Leave it out" + (f", or {other_way}" if other_way else "")
