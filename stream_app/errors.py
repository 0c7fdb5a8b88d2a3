"""Failures that reach the user as one message and an exit code, with no traceback."""


class HopwatchError(Exception):
    """Something outside the user's input went wrong, such as a server that is down."""

    exit_code = 1


class InputError(HopwatchError):
    """A file, flag, setting or vertex is not what it has to be."""

    exit_code = 2
