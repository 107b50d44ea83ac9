"""Change many files of a folder in one step, without touching the folder or its other files.

A file system replaces only one name at a time. So every name first becomes a link, through the one link
`shown`, to its own old content. Turning `shown` from `old` to `new` then changes them all at once, and
the real files move in over their links. Wherever the process dies, a reader finds one whole result, and the
next save tidies up.

Where there are no links (Windows, FAT), the old files move out before the new ones move in. A death between
leaves some files missing but never two results mixed, and the next save puts them back.
"""

from __future__ import annotations

import json
import os
import shutil
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from emgrid_geo.base.progress import announce

WORK_FOLDER = ".emgrid-saving"

_RETRY_SECONDS = 0.05


class Switch:
    """Fill `staging`, then `commit`. The caller holds the folder's lock."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._work = folder / WORK_FOLDER
        self.staging = self._work / "new"
        self._old = self._work / "old"
        self._shown = self._work / "shown"
        self._journal = self._work / "names.json"

    def __enter__(self) -> Switch:
        self._settle()
        try:
            self.staging.mkdir(parents=True)
        except BaseException:
            self._settle()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._settle()

    def commit(self, names: Sequence[str]) -> None:
        """Give each name its content in `staging`, or remove it if it has none there."""
        draft = self._journal.with_suffix(".draft")
        draft.write_text(json.dumps(list(names)), encoding="utf-8")
        draft.replace(self._journal)
        for parent in {PurePosixPath(name).parent for name in names}:
            (self._old / parent).mkdir(parents=True, exist_ok=True)
            (self._folder / parent).mkdir(parents=True, exist_ok=True)
        if self._start_links():
            for name in names:
                if (self._folder / name).exists():
                    self._keep_old(name)
                self._link(self._folder / name, _link_text(name))
            self._link(self._shown, self.staging.name)
        else:
            for name in names:
                with suppress(FileNotFoundError):
                    (self._folder / name).replace(self._old / name)
            self._shown.touch()
        self._settle()  # here as well as on exit, which then finishes what a Ctrl-C cuts short

    def _start_links(self) -> bool:
        if os.name != "posix":
            return False
        try:
            self._shown.symlink_to(self._old.name)
        except OSError:
            return False
        return True

    def _keep_old(self, name: str) -> None:
        try:
            (self._old / name).hardlink_to(self._folder / name)
        except OSError:
            shutil.copy2(self._folder / name, self._old / name)

    def _link(self, path: Path, text: str) -> None:
        draft = self._work / "link"
        draft.symlink_to(text)
        draft.replace(path)

    def _settle(self) -> None:
        """Finish a switch that has turned, undo one that has not, and clear the work folder away."""
        if self._journal.exists():
            has_turned = self._shown.exists() and _read_link(self._shown) != self._old.name
            names = list(filter(is_plain_name, json.loads(self._journal.read_bytes())))
            for name in names:
                self._move_in(name, self.staging if has_turned else self._old)
            parents = {parent for name in names for parent in PurePosixPath(name).parents[:-1]}
            for parent in sorted(parents, reverse=True):
                with suppress(OSError):  # it still holds files
                    (self._folder / parent).rmdir()
            self._journal.unlink()
        if self._work.exists():
            shutil.rmtree(self._work)

    def _move_in(self, name: str, source: Path) -> None:
        path = self._folder / name
        if os.path.lexists(path) and _read_link(path) != _link_text(name):
            return  # already in place, or the user's since
        if (source / name).exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            (source / name).replace(path)
        else:
            path.unlink(missing_ok=True)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Allow one save at a time in `folder`. The system frees the lock of a process that dies."""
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


def is_plain_name(name: str) -> bool:
    """Whether a name read from a file stays inside the folder."""
    path = Path(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts


def _link_text(name: str) -> str:
    return f"{'../' * name.count('/')}{WORK_FOLDER}/shown/{name}"


def _read_link(path: Path) -> str | None:
    return str(path.readlink()) if path.is_symlink() else None
