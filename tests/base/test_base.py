import io
import sys
import time

import numpy as np
import pytest
from pyproj import Geod

from emgrid_geo.base import progress as progress_module
from emgrid_geo.base.errors import EMGridWarning, OutputError
from emgrid_geo.base.files import replacing
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.base.record import note_input, quietly, recording, warn
from emgrid_geo.base.text import html_summary, printable


@pytest.mark.parametrize("centre", [(-87.6, 41.9), (151.2, -33.9), (18.9, 69.7), (0, 0)])
def test_the_frame_keeps_geodesic_lengths_across_the_largest_area(centre):
    frame = LocalFrame(*centre)
    a, b = np.random.default_rng(0).uniform(-50_000, 50_000, (2, 200, 2))
    geodesic = Geod(ellps="WGS84").inv(*frame.unproject(a).T, *frame.unproject(b).T)[2]
    assert np.hypot(*(a - b).T) == pytest.approx(geodesic, rel=3.1e-5)
    assert frame.project(frame.unproject(a[:1])) == pytest.approx(a[:1], abs=1e-6)


def test_records_nest_and_build_on_earlier_results(tmp_path):
    with pytest.warns(EMGridWarning) as caught, recording() as outer:
        warn("first")
        with recording() as inner:
            warn("second")
            note_input(tmp_path)
            with quietly():
                warn("unheard")
    assert (outer.warnings, inner.warnings) == (("first", "second"), ("second",))
    assert [warning.filename for warning in caught] == [__file__] * 2
    with recording(inner, outer) as later:
        assert (later.warnings, later.inputs) == (("second", "first"), (tmp_path.resolve(),))


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "kept.txt"
    path.write_text("earlier")
    with pytest.raises(OutputError, match="No space"), replacing(path) as scratch:
        scratch.write_text("half")
        raise OSError(28, "No space left on device")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("kept.txt", "earlier")]


@pytest.mark.parametrize("is_terminal", [False, True])
def test_only_slow_steps_show_progress(monkeypatch, is_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress_module, "QUIET_SECONDS", 600)
    with progress_module.progress("Quick"):
        pass
    assert not stream.getvalue()
    monkeypatch.setattr(progress_module, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress_module, "LOG_EVERY_SECONDS", 0.01)
    with progress_module.progress("[bold]Slow", total=5) as advance:
        advance(2)
        for _ in range(1000):
            if "40%" in stream.getvalue():
                break
            time.sleep(0.02)
    assert "[bold]Slow" in stream.getvalue()
    assert "40%" in stream.getvalue()


def test_names_cannot_act_as_markup_or_steer_a_terminal():
    assert "<img" not in html_summary("<img>", [("<img>", "<img>")], ["<img>"])
    assert printable("a\x1b[2Jb\\") == "a\\x1b[2Jb\\"


def test_a_log_gets_no_line_twice_and_none_from_an_inner_step(monkeypatch, capsys):
    monkeypatch.setattr(progress_module, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress_module, "LOG_EVERY_SECONDS", 0.001)
    written = ""
    with progress_module.progress("Outer", total=2) as advance:
        for share in ("0%", "50%"):
            while share not in written:
                with progress_module.progress("Inner"):
                    time.sleep(0.02)
                written += capsys.readouterr().err
            advance(1 if share == "0%" else 0)
    assert written.splitlines() == ["Outer ... 0%", "Outer ... 50%"]


def test_silenced_progress_still_reaches_the_log(monkeypatch, capsys, caplog):
    monkeypatch.setattr(progress_module, "QUIET_SECONDS", 0)
    before = progress_module.show_progress(False)
    try:
        with caplog.at_level("INFO", "emgrid_geo"), progress_module.progress("Slow"):
            progress_module.announce("Waiting.")
            time.sleep(0.05)
    finally:
        progress_module.show_progress(before)
    assert capsys.readouterr().err == ""
    assert [message.split()[0] for message in caplog.messages] == ["Waiting.", "Slow"]


def test_a_timed_search_names_the_step_that_runs_inside_it(monkeypatch, capsys):
    monkeypatch.setattr(progress_module, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress_module, "LOG_EVERY_SECONDS", 0.001)
    written = ""
    with progress_module.progress("Siting", total=3600, is_timed=True):
        for step in ("Measuring", "Flying"):
            with progress_module.progress(step):
                for _ in range(1000):
                    if step.lower() not in (written := written + capsys.readouterr().err):
                        time.sleep(0.01)
    assert "Siting, for up to 3600 s: measuring ... 0%" in written.splitlines()
    assert "Siting, for up to 3600 s: flying ... 0%" in written.splitlines()
