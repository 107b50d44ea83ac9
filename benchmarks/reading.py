"""Time `City.read` of Aachen against GDAL's ogr2ogr, which only extracts the buildings.

python -m benchmarks.reading
"""

import os
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from tests.support.needs import SHARED

AACHEN = SHARED / "cities/aachen/aachen.osm.pbf"
BOX = (6.026, 50.7451, 6.1479, 50.7941)


def least_seconds(work: Callable[[], object], repeats: int = 3) -> tuple[float, float]:
    """The least processor time, with that of child processes, and the least wall time."""
    runs = []
    for _ in range(repeats):
        before = os.times()
        work()
        after = os.times()
        runs.append((sum(after[:4]) - sum(before[:4]), after.elapsed - before.elapsed))
    return min(processor for processor, _ in runs), min(wall for _, wall in runs)


def main() -> None:
    read = em.City.read  # imports the libraries, which is not what is timed
    with tempfile.TemporaryDirectory() as scratch, quietly():
        target = Path(scratch, "buildings.gpkg")
        command = ["ogr2ogr", "-overwrite", target, AACHEN, "multipolygons", "-where", "building IS NOT NULL"]
        theirs = least_seconds(lambda: subprocess.run(command, check=True, capture_output=True))
        ours = least_seconds(lambda: read(AACHEN, BOX))
    for clock, our, their in zip(("processor", "wall"), ours, theirs, strict=True):
        print(
            f"City.read of Aachen, {clock} time: {our:.2f} s, {our / their:.1f} times ogr2ogr's {their:.2f} s"
        )


if __name__ == "__main__":
    main()
