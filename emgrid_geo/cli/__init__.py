"""The `emgrid` command: flags in, library calls, a summary out."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from emgrid_geo.base.errors import EMGridError, InputError
from emgrid_geo.base.progress import write_to_stderr
from emgrid_geo.base.spelling import spelling_flags
from emgrid_geo.cli.held_warnings import holding_warnings

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command. Whatever goes wrong ends in one message; EMGRID_DEBUG=1 shows the traceback."""
    if arguments is None:
        _tune_own_process()
    # A city is millions of objects that all stay in use, so looking for garbage among them is wasted time.
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)
    try:
        from emgrid_geo.cli.commands import app

        _tolerate_narrow_encodings()
        with holding_warnings(), spelling_flags():
            app(args=arguments, prog_name="emgrid")
    except KeyboardInterrupt:
        _stop("Interrupted.", INTERRUPTED)
    except Exception as error:
        if os.environ.get("EMGRID_DEBUG"):
            raise
        _stop(f"Error: {_explain(error)}", BAD_INPUT if isinstance(error, InputError) else FAILED)
    finally:
        gc.set_threshold(*thresholds)


def _tune_own_process() -> None:
    # Our matrix products are small. More threads make them slower, and round their sums differently.
    if "numpy" not in sys.modules:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    atexit.register(gc.freeze)  # or Python searches all objects for garbage on its way out


def _explain(error: Exception) -> str:
    if isinstance(error, EMGridError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Choose a smaller area or fewer customers."
    return (
        f"Unexpected {type(error).__name__}: {error}. Run again with EMGRID_DEBUG=1 and report the traceback."
    )


def _stop(message: str, code: int) -> NoReturn:
    write_to_stderr(message)
    raise SystemExit(code)


def _tolerate_narrow_encodings() -> None:
    """A place name that the console cannot encode must not fail a finished plan."""
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
