"""ASCII-only paths. osmium opens files by UTF-8 names, which Windows reads in its own code page."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_WINDOWS_FOLDERS = ("PUBLIC", "PROGRAMDATA")
"""The environment variables that name folders in which every user may write."""


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Make a temporary folder. The usual one lies under the user's name on Windows, which may be `Jürgen`."""
    parents = (tempfile.gettempdir(), *(os.environ.get(name, "") for name in _WINDOWS_FOLDERS))
    parent = next((each for each in parents if each.isascii() and os.access(each, os.W_OK)), None)
    with tempfile.TemporaryDirectory(prefix="emgrid-", dir=parent, ignore_cleanup_errors=True) as folder:
        yield Path(folder)


@contextmanager
def ascii_path(path: Path) -> Iterator[str]:
    """Give an absolute name for the file: its own, or that of a link to it, or else that of a copy."""
    # Absolute, since osmium takes a name that starts with "http:" for an address.
    path = path.resolve()
    if str(path).isascii():
        yield str(path)
        return
    with scratch_folder() as folder:
        alias = folder / "extract"
        # On Windows the first needs a privilege, and the second needs both names on one drive.
        for link in (os.symlink, os.link):
            with suppress(OSError):
                link(path, alias)
                break
        else:
            shutil.copyfile(path, alias)
        yield str(alias)
