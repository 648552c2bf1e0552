"""The two kinds of failure that reach users as a message rather than a traceback."""


class InputError(ValueError):
    """A study, file or argument is wrong. The command line exits with status 2."""


class RunError(RuntimeError):
    """A calculation or its store failed. The command line exits with status 1."""
