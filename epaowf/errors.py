"""The errors that users see as messages."""


class InputError(ValueError):
    """A file or a setting cannot be used. The message names the cause."""


class Impossible(Exception):
    """No schedule can keep the study's rules, and the message gives the proof."""
