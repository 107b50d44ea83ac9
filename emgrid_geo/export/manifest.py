"""Tell our files from the user's, by a list of what the last save wrote."""

import hashlib
import json
import os
import shutil
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import count
from pathlib import Path, PurePosixPath

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.spelling import option, spelled
from emgrid_geo.export.atomic_switch import is_plain_name

MANIFEST = ".emgrid-files.json"
FORMAT_VERSION = 1

_SQLITE_HEADER_BYTES = 100
_SQLITE_LOGS = ("-wal", "-journal")
_SQLITE_SIDECARS = (*_SQLITE_LOGS, "-shm")
_NAMES_LISTED = 4


@dataclass(frozen=True)
class Change:
    names: list[str]
    """Every file to add, replace or remove."""
    kept: dict[str, str]
    """Our files that the user has edited, and the name under which each lives on."""


def prepare_change(folder: Path, staging: Path, inputs: Iterable[Path]) -> Change:
    """Refuse if a staged file would land on the user's; else stage the manifest and any edited files."""
    new = sorted(path.relative_to(staging).as_posix() for path in staging.rglob("*") if path.is_file())
    listed = {name: digest for name, digest in _read(folder).items() if _is_regular(folder, name)}
    read = {_identity(path) for path in inputs if path.exists()}
    ours = {name: digest for name, digest in listed.items() if _identity(folder / name) not in read}
    _refuse_clashes(folder, [name for name in new if name not in ours], read)
    digests = {name: _digest(staging / name) for name in new}
    content = {"format_version": FORMAT_VERSION, "files": digests}
    (staging / MANIFEST).write_bytes(f"{json.dumps(content, indent=1)}\n".encode())
    names, kept = {*ours, *new, MANIFEST}, {}
    for name in sorted(names - {MANIFEST}):
        # SQLite would replay a log left beside the old database into the new one.
        sidecars = _sidecars(folder, name)
        names.update(name + suffix for suffix in sidecars)
        if name in ours and _is_edited(folder / name, ours[name], sidecars):
            kept[name] = _free_name(folder, name, names)
            for suffix in ("", *(log for log in sidecars if log in _SQLITE_LOGS)):
                (staging / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(folder / (name + suffix), staging / (kept[name] + suffix))
                names.add(kept[name] + suffix)
    _flush(staging)
    return Change(sorted(names), kept)


def another_folder() -> str:
    """Name the usual remedy for a folder that cannot be written."""
    return f"another {spelled(python='folder', command=option('out'))}"


def _read(folder: Path) -> dict[str, str]:
    path = folder / MANIFEST
    if not path.exists():
        return {}
    try:
        content = json.loads(path.read_bytes())
        is_newer = content["format_version"] > FORMAT_VERSION
        files = {} if is_newer else dict(content["files"].items())
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged, so earlier results cannot be told from your own files. "
            f"Choose {another_folder()}, or delete it together with the earlier results."
        ) from error
    if is_newer:
        raise InputError(
            f"{folder} was written by a newer release. Upgrade emgrid-geo, or choose {another_folder()}."
        )
    return {name: digest for name, digest in files.items() if is_plain_name(name)}


def _refuse_clashes(folder: Path, names: list[str], inputs: Collection[tuple[int, int]]) -> None:
    parents = {str(parent) for name in names for parent in PurePosixPath(name).parents[:-1]}
    taken = [name for name in names if os.path.lexists(folder / name)]
    for name in taken:
        if (folder / name).exists() and _identity(folder / name) in inputs:
            raise InputError(
                f"{folder / name} is an input of this result, and saving would overwrite it. "
                f"Choose {another_folder()}, or move the file."
            )
    taken += [name for name in sorted(parents) if (folder / name).is_symlink() or (folder / name).is_file()]
    if taken:
        more = f" and {len(taken) - _NAMES_LISTED:,} more" if len(taken) > _NAMES_LISTED else ""
        raise InputError(
            f"Saving would overwrite {', '.join(taken[:_NAMES_LISTED])}{more} in {folder}, which emgrid did "
            f"not write there. Choose {another_folder()}, or move {'it' if len(taken) == 1 else 'them'}."
        )


def _is_regular(folder: Path, name: str) -> bool:
    """A file that is really in the folder: emgrid leaves no links, so a link is the user's."""
    path = PurePosixPath(name)
    steps = (path, *path.parents[:-1])
    return (folder / name).is_file() and not any((folder / step).is_symlink() for step in steps)


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        if path.suffix == ".gpkg":
            file.seek(_SQLITE_HEADER_BYTES)  # QGIS rewrites the header of a file that it only shows
        return hashlib.file_digest(file, "sha256").hexdigest()


def _sidecars(folder: Path, name: str) -> list[str]:
    if not name.endswith(".gpkg"):
        return []
    return [suffix for suffix in _SQLITE_SIDECARS if (folder / (name + suffix)).is_file()]


def _is_edited(path: Path, digest: str, sidecars: list[str]) -> bool:
    logs = [Path(f"{path}{suffix}") for suffix in sidecars if suffix in _SQLITE_LOGS]
    return _digest(path) != digest or any(log.stat().st_size for log in logs)


def _free_name(folder: Path, name: str, taken: Collection[str]) -> str:
    path = PurePosixPath(name)
    marks = ("edited" if number == 1 else f"edited-{number}" for number in count(1))
    names = (str(path.with_suffix(f".{mark}{path.suffix}")) for mark in marks)
    return next(free for free in names if free not in taken and not os.path.lexists(folder / free))


def _flush(staging: Path) -> None:
    """Some drives report a lack of space only now. Subfolders hold too many files to wait for each."""
    for path in staging.iterdir():
        if path.is_file() and os.access(path, os.W_OK):
            with path.open("rb+") as file:
                os.fsync(file.fileno())
