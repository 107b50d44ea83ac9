"""The one tree of errors and warnings. Every message names the cause and the remedy."""


class EMGridError(Exception):
    """The base class of every error that the package raises on purpose.

    Examples
    --------
    >>> import emgrid_geo as em
    >>> issubclass(em.InputError, em.EMGridError)
    True
    """


class InputError(EMGridError, ValueError):
    """An argument or a file cannot be used as given. The command then exits with 2.

    Examples
    --------
    >>> import emgrid_geo as em
    >>> try:
    ...     em.load_preset("atlantis")
    ... except em.InputError as error:
    ...     print("helsinki" in str(error))
    True
    """


class DownloadError(EMGridError):
    """Map or terrain data did not arrive whole."""


class OutputError(EMGridError, OSError):
    """Results could not be written. Earlier results are left as they were."""


class MissingExtraError(EMGridError, ImportError):
    """A feature needs an optional dependency that is not installed."""


class EMGridWarning(UserWarning):
    """Something was skipped, guessed or not proven. A result also keeps these in its `warnings`.

    Examples
    --------
    >>> import warnings
    >>> import emgrid_geo as em
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", em.EMGridWarning)  # stop at the first one
    """
