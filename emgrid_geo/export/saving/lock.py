"""One save at a time in a folder. The system frees the lock of a process that dies."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from emgrid_geo.base.progress import announce

_RETRY_SECONDS = 0.05


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    handle = _try_lock(folder)
    if handle is None:
        announce(f"Waiting for another save into {folder} to finish.")
    while handle is None:
        time.sleep(_RETRY_SECONDS)
        handle = _try_lock(folder)
    try:
        yield
    finally:
        os.close(handle)


if sys.platform == "win32":

    def _try_lock(folder: Path) -> int | None:
        try:
            return os.open(folder / ".emgrid-lock", os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
        except FileExistsError:
            return None

else:
    import fcntl

    def _try_lock(folder: Path) -> int | None:
        folder.mkdir(parents=True, exist_ok=True)  # a failed first save takes its folder with it
        handle = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(handle)
            return None
        except OSError:
            pass  # some network drives have no locks, which is no reason to refuse a save
        return handle
