"""The one family of errors. Each message names the file, the place, the cause and the remedy."""


class DdslabError(Exception):
    """A failure that is shown to the user as one message, with no traceback."""

    exit_status = 3


class InputError(DdslabError, ValueError):
    """A file, option or argument cannot be used as it is."""

    exit_status = 2


class SolverError(DdslabError):
    """The full-wave solver is missing, hung or failed."""


class InstrumentError(DdslabError):
    """The analyser did not answer, or answered wrongly."""


class StorageError(DdslabError):
    """The disk failed, or something stored on it is damaged."""
