"""The child process, without QGIS."""

import sys
from pathlib import Path

import pytest

from qgis_plugin.child_process import CommandError, find_command, run_command


class Log(list):
    """Records every call, and cancels once the child has said `cancel_at`."""

    cancel_at = None

    def __getattr__(self, name):
        return lambda value: self.append((name, value))

    def isCanceled(self):
        return ("pushInfo", self.cancel_at) in self


def run(code, log):
    return run_command([sys.executable, "-uc", code], log)


def test_progress_and_warnings_are_relayed_literally():
    lines = ["Routing ... 40%", "Reading ... 3 s", "Warning: <b>Töölö</b> ... 10%", "", "Done"]
    log = Log()
    assert run(f"import sys; print(*{lines!a}, sep='\\n', file=sys.stderr)", log)
    assert log == [
        ("setProgressText", lines[0]),
        ("setProgress", 40),
        ("setProgressText", lines[1]),
        ("setProgress", 0),
        ("pushWarning", lines[2]),
        ("pushInfo", "Done"),
    ]


@pytest.mark.parametrize(
    ("code", "message"),
    [("exit('Error: no {x}\\nDo this.')", r"^Error: no \{x\}\nDo this\.$"), ("exit(3)", "code 3")],
)
def test_a_failure_carries_the_commands_message(code, message):
    with pytest.raises(CommandError, match=message):
        run(code, Log())


def test_the_child_is_spared_the_variables_of_qgis(monkeypatch):
    for name in ("PYTHONHOME", "PYTHONPATH", "PROJ_LIB", "PROJ_DATA", "GDAL_DATA", "EMGRID_KEPT"):
        monkeypatch.setenv(name, "/qgis")
    log = Log()
    run("import os; print(*[name for name, value in os.environ.items() if value == '/qgis'])", log)
    assert log == [("pushInfo", "EMGRID_KEPT")]


@pytest.mark.parametrize(("handler", "cleans_up"), [("default_int_handler", True), ("SIG_IGN", False)])
def test_cancel_interrupts_and_then_kills(tmp_path, monkeypatch, handler, cleans_up):
    monkeypatch.setattr("qgis_plugin.child_process._GRACE_SECONDS", 30 if cleans_up else 0.1)
    log, mark = Log(), tmp_path / "cleaned"
    log.cancel_at = "started"
    code = (
        f"import signal, time\nsignal.signal(signal.SIGINT, signal.{handler})\n"
        f"try: print('started'); time.sleep(60)\nfinally: open({str(mark)!r}, 'w')"
    )
    assert run(code, log) is False
    assert mark.exists() == cleans_up


def test_the_command_is_found_on_path_or_in_the_setting(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent))
    installed = find_command("")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert find_command(installed) == installed
    for setting in ("", str(tmp_path / "emgrid")):
        with pytest.raises(CommandError, match="Providers > EM-grid"):
            find_command(setting)
