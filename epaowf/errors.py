"""The errors that users see as messages."""

_MOST_NAMED = 8


class InputError(ValueError):
    """A file or a setting cannot be used. The message names the cause."""


class Impossible(Exception):
    """No schedule can keep the study's rules, and the message gives the proof."""


def listed(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + (f" and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else "")
