"""Progress on standard error, shown only once a step has proved slow."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from emgrid_geo.base.text import printable

QUIET_SECONDS = 1.0
LOG_EVERY_SECONDS = 3.0

_display = threading.Lock()


@dataclass
class _Step:
    label: str
    total: float | None
    done: float = 0.0

    def advance(self, amount: float = 1) -> None:
        self.done += amount


@contextmanager
def progress(label: str, total: float | None = None) -> Iterator[Callable[..., None]]:
    """Yield `advance(amount=1)`. A terminal gets a bar; pipes and notebooks get `label ... 40%` lines."""
    step, finished = _Step(printable(label), total), threading.Event()
    watcher = threading.Thread(target=_watch, args=(step, finished), daemon=True)
    watcher.start()
    try:
        yield step.advance
    finally:
        finished.set()
        watcher.join()


def announce(message: str) -> None:
    """Say at once what the user is waiting for, such as a retry."""
    print(printable(message), file=sys.stderr, flush=True)


def _watch(step: _Step, finished: threading.Event) -> None:
    if finished.wait(QUIET_SECONDS):
        return
    if not sys.stderr.isatty():
        _log_lines(step, finished)
    elif _display.acquire(blocking=False):  # a terminal has room for one live bar
        try:
            _draw_bar(step, finished)
        finally:
            _display.release()


def _log_lines(step: _Step, finished: threading.Event) -> None:
    started = time.monotonic() - QUIET_SECONDS
    while True:
        if step.total:
            announce(f"{step.label} ... {min(step.done / step.total, 1):.0%}")
        else:
            announce(f"{step.label} ... {time.monotonic() - started:.0f} s")
        if finished.wait(LOG_EVERY_SECONDS):
            return


def _draw_bar(step: _Step, finished: threading.Event) -> None:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(step.label, total=step.total)
        while not finished.wait(0.1):
            bar.update(task, completed=step.done)
