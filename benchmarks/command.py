"""The whole command: against osmnx and pandas, and as the area and the files grow."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import osmium
import pandas as pd

from benchmarks.measure import EMGRID, Run, best_seconds, chicago_plan, report, report_growth, run_command
from tests.support.needs import BBOXES, SHARED

CHICAGO = SHARED / "cities/chicago"
ROWS = 1_000_000


def report_against_osmnx(scratch: Path, plain: Run) -> None:
    import osmnx

    with osmium.SimpleWriter(scratch / "chicago.osm") as writer:
        osmium.apply(CHICAGO / "chicago.osm.pbf", writer)
    theirs = best_seconds(
        lambda: osmnx.features_from_xml(scratch / "chicago.osm", tags={"building": True}), 3
    )
    report(
        "the Chicago command against osmnx's `features_from_xml`",
        f"{plain.seconds / theirs:.2f} of its time ({plain.seconds:.1f} s against {theirs:.1f} s), "
        f"{plain.peak_mb:.0f} MB",
        "under 1, 500 MB",
        met=plain.seconds < theirs and plain.peak_mb < 500,
    )


def report_large_table(scratch: Path, plain: Run, columns: int) -> None:
    """One row in a hundred is inside the area. The other columns repeat Chicago's own."""
    random, (west, south, east, north) = np.random.default_rng(0), BBOXES["chicago"]
    table = (
        pd.read_csv(CHICAGO / "customers.csv")
        .iloc[:, : columns - 2]
        .sample(ROWS, replace=True, random_state=0)
    )
    table["lat"] = (random.uniform(south, north, ROWS) + 0.1 * (np.arange(ROWS) % 100 > 0)).round(7)
    table["lon"] = random.uniform(west, east, ROWS).round(7)
    table.to_csv(scratch / "large.csv", index=False)
    reading = best_seconds(lambda: pd.read_csv(scratch / "large.csv"), 3)
    ours = run_command(chicago_plan(scratch / "large", scratch / "large.csv")).seconds
    report(
        f"a million rows of {columns} columns, 1% inside",
        f"the plain run plus {(ours - plain.seconds) / reading:.1f} times pandas' {reading:.2f} s",
        "3 times",
        met=ours <= 3 * reading + plain.seconds,
    )


def report_large_extract(scratch: Path, plain: Run, copies: int = 60) -> None:
    """Chicago among copies of itself, each moved half a degree on."""
    path, source = scratch / "large.osm.pbf", CHICAGO / "chicago.osm.pbf"
    with osmium.SimpleWriter(path) as writer:
        for kind in (osmium.osm.NODE, osmium.osm.WAY):
            for copy in range(copies):
                shift = copy * 10**7
                for each in osmium.FileProcessor(source, kind):
                    if kind == osmium.osm.NODE:
                        writer.add_node(
                            each.replace(id=each.id + shift, location=(each.lon + copy / 2, each.lat))
                        )
                    else:
                        writer.add_way(
                            each.replace(id=each.id + shift, nodes=[node.ref + shift for node in each.nodes])
                        )
        for relation in osmium.FileProcessor(source, osmium.osm.RELATION):
            writer.add_relation(relation)
    command = [str(path) if part == str(source) else part for part in chicago_plan(scratch / "cut")]
    run = run_command(command, repeats=1)
    report(
        f"the Chicago command on an extract {copies} times as large ({path.stat().st_size / 1e6:.0f} MB)",
        f"{run.peak_mb / plain.peak_mb:.2f} times the memory, {run.seconds:.0f} s",
        "memory follows the area",
        met=run.peak_mb < 1.5 * plain.peak_mb,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        plain = run_command(chicago_plan(scratch / "plain"), repeats=5)
        report_against_osmnx(scratch, plain)
        report_growth("a grid plan", scratch, [*EMGRID, "plan"])
        for columns in (11, 3):
            report_large_table(scratch, plain, columns)
        if "--quick" not in sys.argv:
            report_large_extract(scratch, plain)
