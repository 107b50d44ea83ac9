"""The one tree of errors and warnings. Every message names the cause and the remedy."""


class EMGridError(Exception):
    """Root of every deliberate error."""


class InputError(EMGridError, ValueError):
    """An argument or a file cannot be used as given. The command exits with 2."""


class DownloadError(EMGridError):
    """OpenStreetMap data did not arrive whole."""


class OutputError(EMGridError, OSError):
    """Results could not be written. Earlier results are left as they were."""


class MissingExtraError(EMGridError, ImportError):
    """A feature needs an optional dependency that is not installed."""


class EMGridWarning(UserWarning):
    """Something was skipped, guessed or not proven."""
