"""Progress on standard error, shown only once a step has proved slow, and the package's log."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from emgrid_geo.base.text import printable

QUIET_SECONDS = 1.0
LOG_EVERY_SECONDS = 3.0

log = logging.getLogger("emgrid_geo")
log.addHandler(logging.NullHandler())

_live_bar = threading.Lock()
_counted_step: ContextVar["_Step | None"] = ContextVar("counted_step", default=None)
_is_shown = True


@dataclass
class _Step:
    label: str
    total: float | None
    done: float = 0.0
    timed_from: float | None = None
    """When the step began, if its progress is the time that has passed."""

    doing: str | None = None
    """The label of the step that runs inside a timed one."""

    @property
    def title(self) -> str:
        if self.timed_from is None:
            return self.label
        title = f"{self.label}, for up to {self.total:.0f} s"
        return title if self.doing is None else f"{title}: {self.doing[0].lower()}{self.doing[1:]}"

    @property
    def completed(self) -> float:
        return self.done if self.timed_from is None else time.monotonic() - self.timed_from

    def advance(self, amount: float = 1) -> None:
        self.done += amount


def show_progress(shown: bool = True) -> bool:
    """Switch progress bars and notices on standard error on or off.

    Warnings are not affected. Each step and notice also goes to the logger ``emgrid_geo`` at level
    ``INFO``, whether it is shown or not.

    Parameters
    ----------
    shown : bool, default True
        False silences progress until it is switched on again.

    Returns
    -------
    bool
        The setting that held before, so that it can be put back.

    Examples
    --------
    >>> import emgrid_geo as em
    >>> before = em.show_progress(False)
    >>> em.show_progress(before)
    False
    """
    global _is_shown
    before, _is_shown = _is_shown, bool(shown)
    return before


@contextmanager
def progress(
    label: str, total: float | None = None, *, is_timed: bool = False
) -> Iterator[Callable[..., None]]:
    """Yield `advance(amount=1)`. A terminal gets a bar; pipes and notebooks get `label ... 40%` lines.

    A search that `is_timed` cannot know how far it is, and shows how much of its `total` seconds is used.
    A step inside one that counts its own progress gets no line, since it may run hundreds of times. A timed
    step names it instead.
    """
    step, finished, started = _Step(printable(label), total), threading.Event(), time.monotonic()
    if is_timed and total:
        step.timed_from = started
    if (outer := _counted_step.get()) is not None:
        before = outer.doing
        if label != outer.label:
            outer.doing = step.label
        try:
            yield step.advance
        finally:
            outer.doing = before
        return
    watcher = threading.Thread(target=_watch, args=(step, finished), daemon=True)
    token = _counted_step.set(None if total is None else step)
    watcher.start()
    try:
        yield step.advance
    finally:
        _counted_step.reset(token)
        finished.set()
        watcher.join()
    log.info("%s took %.2f s.", printable(label), time.monotonic() - started)


def announce(message: str) -> None:
    """Say at once what the user is waiting for, such as a retry."""
    log.info("%s", printable(message))
    if _is_shown:
        write_to_stderr(message)


def write_to_stderr(message: str) -> None:
    """Write a line even when progress is silenced."""
    print(printable(message), file=sys.stderr, flush=True)


def _watch(step: _Step, finished: threading.Event) -> None:
    if finished.wait(QUIET_SECONDS) or not _is_shown:
        return
    if not sys.stderr.isatty():
        _write_lines(step, finished)
    elif _live_bar.acquire(blocking=False):  # a terminal has room for one live bar
        try:
            _draw_bar(step, finished)
        finally:
            _live_bar.release()


def _write_lines(step: _Step, finished: threading.Event) -> None:
    """Write a line whenever it would differ. A step that cannot count says once that it runs."""
    written = None
    while True:
        share = f" {min(step.completed / step.total, 1):.0%}" if step.total else ""
        if (line := f"{step.title} ...{share}") != written:
            write_to_stderr(line)
        written = line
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
        task = bar.add_task(step.title, total=step.total)
        while not finished.wait(0.1):
            bar.update(task, completed=step.completed, description=step.title)
