"""Nothing is lost: not to a kill, a full disk, a second save or a clash of names."""

import errno
import json
import os
import signal
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from itertools import count
from pathlib import Path

import pytest

from emgrid_geo.base.errors import EMGridWarning, InputError, OutputError
from emgrid_geo.export.atomic_switch import WORK_FOLDER
from emgrid_geo.export.folder import replacing_folder
from emgrid_geo.export.manifest import MANIFEST
from tests.support.needs import ROOT

OLD = {"a.geojson": "old a", "stale.qml": "old", "missions/1.plan": "old 1", "gone/deep/2.plan": "old 2"}
NEW = {"a.geojson": "new a", "fresh.qml": "new", "missions/1.plan": "new 1", "added/3.plan": "new 3"}
USERS = {"notes.txt": "mine", "missions/notes.txt": "mine too"}


def put(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def save(folder, files, **options):
    with replacing_folder(folder, **options) as staging:
        put(staging, files)


def content(folder):
    """What a reader finds."""
    files = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()}
    return {name: path.read_text() for name, path in files.items() if not name.startswith(".emgrid")}


def assert_tidy(folder):
    assert not (folder / WORK_FOLDER).exists()
    assert not [path for path in folder.rglob("*") if path.is_symlink()]
    assert all(any(path.iterdir()) for path in folder.rglob("*") if path.is_dir())


def run_python(code, *arguments):
    done = subprocess.run([sys.executable, "-c", code, *arguments], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def out(tmp_path):
    save(tmp_path / "out", OLD)
    put(tmp_path / "out", USERS)
    return tmp_path / "out"


def test_a_second_save_leaves_nothing_stale_and_all_of_the_users(out):
    save(out, NEW)
    assert content(out) == NEW | USERS
    assert_tidy(out)


def stop_at_every_step(parent, signal_name, has_links):
    """Signal a forked save before its first change to the disk, then its second, and so on to the end."""
    changes = {"open", "os.rename", "os.link", "os.symlink", "os.remove", "os.rmdir", "os.mkdir"}
    os.fsync = lambda _: None  # only a power cut would tell, and hundreds of saves would wait for the disk
    for step in count():
        folder = Path(parent, str(step))
        save(folder, OLD)
        put(folder, USERS)
        if (child := os.fork()) == 0:
            steps = count()

            def hook(event, _, step=step, steps=steps):
                if event == "os.symlink" and has_links == "False":
                    raise OSError(errno.EPERM, "no links on this drive")
                if event in changes and next(steps) == step:
                    signal.raise_signal(signal.Signals[signal_name])

            signal.signal(signal.SIGINT, signal.default_int_handler)
            sys.addaudithook(hook)
            try:
                save(folder, NEW)
                os._exit(0)
            finally:
                os._exit(1)
        if os.waitpid(child, 0)[1] == 0:
            return


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("signal_name", ["SIGKILL", "SIGINT"])
def test_a_save_stopped_at_any_step_leaves_one_result(tmp_path, signal_name, has_links, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    code = f"import sys, {__name__} as tests; tests.stop_at_every_step(*sys.argv[1:])"
    run_python(code, tmp_path, signal_name, str(has_links))
    wholes, outcomes = (OLD | USERS, NEW | USERS), []
    for folder in tmp_path.iterdir():
        found = content(folder)
        if has_links or signal_name == "SIGINT":
            assert found in wholes, folder.name
        assert any(USERS.items() <= found.items() <= whole.items() for whole in wholes)
        if signal_name == "SIGINT":
            assert_tidy(folder)
        with pytest.raises(ZeroDivisionError), replacing_folder(folder):
            raise ZeroDivisionError
        outcomes.append(wholes.index(content(folder)))
        assert_tidy(folder)
        save(folder, {"third.csv": "3"})
        assert content(folder) == {"third.csv": "3"} | USERS
    assert min(outcomes.count(0), outcomes.count(1)) > 10


def write_under_size_limits(folder):
    import resource

    from emgrid_geo.export.folder import write_folder
    from tests.export.exports import Export, every_layer

    for most in (100, 3_000, 30_000):
        resource.setrlimit(resource.RLIMIT_FSIZE, (most, resource.RLIM_INFINITY))
        with pytest.raises(OutputError) as refusal:
            write_folder(Export(every_layer()), folder)
        print(refusal.value)


def test_a_write_that_the_system_refuses_leaves_the_earlier_result(out):
    said = run_python(f"import sys, {__name__} as tests; tests.write_under_size_limits(sys.argv[1])", out)
    assert said.count(f"Could not write {out}: ") == said.count("Free some space") == 3
    assert "plan.gpkg" in said and WORK_FOLDER not in said
    assert content(out) == OLD | USERS
    assert_tidy(out)


def test_a_failed_first_save_leaves_no_folder(tmp_path):
    with pytest.raises(KeyboardInterrupt), replacing_folder(tmp_path / "a" / "b"):
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", ["fresh.qml", "added", "added/3.plan", "fresh.qml/inside.txt"])
def test_the_users_file_under_one_of_our_names_is_refused(out, name):
    put(out, {name: "mine"})
    with pytest.raises(InputError, match=r"did not write there\. Choose another folder"):
        save(out, NEW)
    assert content(out) == OLD | USERS | {name: "mine"}


def test_an_input_is_neither_overwritten_nor_removed(out):
    with pytest.raises(InputError, match=r"a\.geojson is an input"):
        save(out, NEW, inputs=[out / "a.geojson"])
    assert content(out) == OLD | USERS
    save(out, NEW, inputs=[out / "stale.qml", out / "deleted since.csv"])
    save(out, NEW)
    assert content(out) == NEW | USERS | {"stale.qml": "old"}


def test_edited_files_live_on_under_another_name(out):
    put(out, {"a.geojson": "edit 1", "stale.qml": "restyled"})
    with pytest.warns(EMGridWarning, match=r"kept as (a|stale)\.edited\."):
        save(out, NEW)
    put(out, {"a.geojson": "edit 2"})
    with pytest.warns(EMGridWarning, match=r"kept as a\.edited-2\.geojson"):
        save(out, NEW)
    kept = {"a.edited.geojson": "edit 1", "a.edited-2.geojson": "edit 2", "stale.edited.qml": "restyled"}
    assert content(out) == NEW | USERS | kept


def test_edits_still_in_a_geopackages_log_are_kept_and_not_replayed(tmp_path):
    def save_database():
        with replacing_folder(tmp_path) as staging, closing(sqlite3.connect(staging / "plan.gpkg")) as new:
            new.execute("CREATE TABLE notes (text)")

    def notes(name):
        with closing(sqlite3.connect(tmp_path / name)) as database:
            return database.execute("SELECT * FROM notes").fetchall()

    save_database()
    with closing(sqlite3.connect(tmp_path / "plan.gpkg")) as editor:
        editor.executescript("PRAGMA journal_mode = WAL; INSERT INTO notes VALUES ('mine')")
        with pytest.warns(EMGridWarning, match=r"plan\.edited\.gpkg"):
            save_database()
        assert not list(tmp_path.glob("plan.gpkg-*"))
    assert (notes("plan.gpkg"), notes("plan.edited.gpkg")) == ([], [("mine",)])


@pytest.mark.parametrize(
    ("text", "said"), [('{"format_v', "damaged"), ("[]", "damaged"), ('{"format_version": 2}', "newer")]
)
def test_an_unreadable_manifest_is_refused(out, text, said):
    (out / MANIFEST).write_text(text)
    with pytest.raises(InputError, match=said):
        save(out, NEW)
    assert content(out) == OLD | USERS


def test_a_manifest_has_no_say_outside_its_folder(out):
    put(out.parent, {"outside.txt": "mine"})
    listing = json.loads((out / MANIFEST).read_text())
    listing["files"] |= {"../outside.txt": "", str(out.parent / "outside.txt"): ""}
    (out / MANIFEST).write_text(json.dumps(listing))
    save(out, NEW)
    assert (out.parent / "outside.txt").read_text() == "mine"


def test_the_current_folder_and_a_linked_one_stay_what_they_are(out, monkeypatch):
    monkeypatch.chdir(out)
    save(".", NEW)
    assert content(Path()) == NEW | USERS
    link = out.with_name("link")
    link.symlink_to(out)
    save(link, OLD)
    assert link.is_symlink() and content(out) == OLD | USERS


@pytest.mark.parametrize("name", ["notes.txt", "notes.txt/below"])
def test_a_file_is_no_folder(out, name):
    with pytest.raises(InputError, match=r"notes\.txt is a file"):
        save(out / name, NEW)


def test_a_read_only_folder_is_named(out, monkeypatch):
    def refuse(*_):  # permissions do not bind root, who runs CI
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(os, "mkdir", refuse)
    with pytest.raises(OutputError, match=r"Permission denied.*another folder"):
        save(out, NEW)
    assert content(out) == OLD | USERS


def test_a_second_save_waits_for_the_first(out, monkeypatch):
    waiting = threading.Event()
    monkeypatch.setattr("emgrid_geo.export.atomic_switch.announce", lambda _: waiting.set())
    second = threading.Thread(target=save, args=(out, {"second.csv": "2"}))
    with replacing_folder(out) as staging:
        second.start()
        assert waiting.wait(30)
        put(staging, NEW)
    second.join()
    assert content(out) == {"second.csv": "2"} | USERS
    assert_tidy(out)
