"""Run `emgrid` as a child process and relay what it says. Nothing here needs QGIS."""

from __future__ import annotations

import os
import queue
import re
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Protocol

# QGIS points these at its own Python, PROJ, GDAL and Qt, which are not the ones that emgrid has.
_QGIS_VARIABLES = ("PYTHON", "__PYVENV", "PROJ_", "GDAL_", "OGR_", "GEOTIFF_", "QT_")
_PROGRESS = re.compile(r"(?P<label>.+) \.\.\. (?:(?P<percent>\d+)%|\d+ s)")
_POLL_SECONDS = 0.1
_GRACE_SECONDS = 5.0


class CommandError(Exception):
    """The command is missing or failed. The message is for the user."""


class Feedback(Protocol):
    def isCanceled(self) -> bool: ...
    def setProgress(self, percent: float, /) -> None: ...
    def setProgressText(self, text: str, /) -> None: ...
    def pushInfo(self, text: str, /) -> None: ...
    def pushWarning(self, text: str, /) -> None: ...


def find_command(setting: str) -> str:
    found = shutil.which(str(Path(setting.strip() or "emgrid").expanduser()))
    if found is None:
        missing = f"{setting} is not a program" if setting.strip() else "The emgrid command is not on PATH"
        raise CommandError(
            f"{missing}. Install the Python package emgrid-geo, then give the path of its emgrid command "
            "under Settings > Options > Processing > Providers > EM-grid."
        )
    return found


def run_command(arguments: Sequence[str], feedback: Feedback) -> bool:
    """Whether the command ran to its end: False if the user cancelled it."""
    failure: list[str] = []
    with _start(arguments) as child:
        lines: queue.Queue[str | None] = queue.Queue()
        reader = threading.Thread(target=_read, args=(child.stdout or (), lines), daemon=True)
        reader.start()
        try:
            for line in _until_cancelled(lines, feedback):
                if failure or line.startswith("Error: "):
                    failure.append(line)
                else:
                    _relay(line, feedback)
            if feedback.isCanceled():
                return False
            child.wait()
        finally:
            _stop(child)
            reader.join()
    if child.returncode:
        raise CommandError("\n".join(failure) or f"emgrid ended with code {child.returncode}. See the log.")
    return True


def _start(arguments: Sequence[str]) -> subprocess.Popen[str]:
    kept = {name: value for name, value in os.environ.items() if not name.startswith(_QGIS_VARIABLES)}
    try:
        return subprocess.Popen(
            arguments,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={**kept, "PYTHONIOENCODING": "utf-8"},
            encoding="utf-8",
            errors="replace",
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError as error:
        raise CommandError(f"Could not start {arguments[0]}: {error.strerror}. Install it again.") from error


def _read(stream: Iterable[str], lines: queue.Queue[str | None]) -> None:
    for line in stream:
        lines.put(line.rstrip("\n"))
    lines.put(None)


def _until_cancelled(lines: queue.Queue[str | None], feedback: Feedback) -> Iterator[str]:
    while not feedback.isCanceled():
        try:
            line = lines.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            continue
        if line is None:
            return
        yield line


def _relay(line: str, feedback: Feedback) -> None:
    step = _PROGRESS.fullmatch(line)
    if line.startswith("Warning: "):
        feedback.pushWarning(line)
    elif step:
        feedback.setProgressText(line)
        feedback.setProgress(float(step["percent"] or 0))
    elif line:
        feedback.pushInfo(line)


def _stop(child: subprocess.Popen[str]) -> None:
    """Ctrl-C first, so that the command clears its unfinished files away. An ended child ignores it."""
    child.send_signal(signal.SIGTERM if sys.platform == "win32" else signal.SIGINT)
    try:
        child.wait(_GRACE_SECONDS)
    except subprocess.TimeoutExpired:
        child.kill()
