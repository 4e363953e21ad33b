"""The ways in which a run stops with a message rather than a traceback."""


class InputError(Exception):
    """Something that the user must fix. The message names the place, the value and the way out."""


class RunError(Exception):
    """The machine let the run down, as a full disk does. The same command resumes it."""


class Unreachable(InputError):
    """The data could not be read this time, so that the work done so far is worth keeping."""
