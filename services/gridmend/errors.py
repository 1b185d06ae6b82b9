"""Errors whose message is written for the person who has to act on it."""


class GridmendError(Exception):
    """Something the user can put right. The command line prints it without a traceback."""


class InputError(GridmendError):
    """A file, event or setting is wrong."""


class SolverError(GridmendError):
    """The solver that was asked for is missing, or refuses the model."""


class InputWarning(UserWarning):
    """A file was read on an assumption that its owner should know about. The command line prints it as a note."""
