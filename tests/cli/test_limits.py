"""Past a limit the command refuses at once: under a cap on memory and processor time, with no server."""

import json
import resource
import subprocess
import sys

import pytest

REFUSALS = {
    "--bbox -90,30,-80,40": "km; the limit is 100.",
    "--bbox 10,50,11,50.5": "km²; the limit is 1,000.",
    "--area fiji.geojson": "antimeridian",
    "--city chicago --block 0.01": "vertices; the limit is 1,000,000.",
    "--city chicago --customers random:1000000000": "customers; the limit is 1,000,000.",
    "--city chicago --customers crowd.csv": "customers; the limit is 1,000,000.",
    "--city chicago --customers long.csv": "rows; the limit is 10,000,000.",
    "--city chicago --customers huge.csv": "MB; the limit is 2,000.",
    "--city chicago --osm huge.pbf": "MB; the limit is 20,000.",
    "--city chicago --osm huge.json": "MB; the limit is 500.",
    "--city helsinki --customers heavy.csv --weight n": "deliveries; the limit is 10,000,000.",
}
# One process tries them all, because starting it takes longer than any refusal.
TRY_EACH = """
import contextlib, io, json, sys
from emgrid_geo.cli import main
for arguments in sys.argv[1:]:
    try:
        with contextlib.redirect_stderr(io.StringIO()) as said:
            main(["plan", *arguments.split()])
    except SystemExit as stopped:
        print(json.dumps([stopped.code, said.getvalue()]))
"""


def cap():
    resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("large")
    for name, start, size in (("huge.csv", b"", 2.1e9), ("huge.pbf", b"", 2.1e10), ("huge.json", b"{", 6e8)):
        with (folder / name).open("wb") as file:
            file.write(start)
            file.truncate(int(size))  # sparse: it takes no room on the disk
    (folder / "long.csv").write_bytes(b"lat,lon\n" + b"1,2\n" * 10_000_001)
    (folder / "crowd.csv").write_bytes(b"lat,lon\n" + b"41.88,-87.63\n" * 1_000_001)
    (folder / "heavy.csv").write_text("lat,lon,n\n60.17,24.95,1e12\n")
    corners = [[179.9, -17], [-179.9, -17], [-179.9, -16.9], [179.9, -16.9], [179.9, -17]]
    (folder / "fiji.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [corners]}))
    return folder


def test_a_refusal_is_quick_and_small(folder, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # each thread reserves memory of its own
    command = [sys.executable, "-c", TRY_EACH, *REFUSALS]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, preexec_fn=cap)
    assert done.returncode == 0, done.stderr
    for (arguments, message), outcome in zip(REFUSALS.items(), done.stdout.splitlines(), strict=True):
        code, said = json.loads(outcome)
        assert code == 2 and message in said, arguments
    assert not (folder / "out").exists()
