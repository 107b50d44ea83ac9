"""Flights over real lidar, judged against the raw rasters and points, and what a large surface costs.

Run `python -m benchmarks.surfaces flights`, or `heights`, or `size`.
"""

import argparse
import resource
import warnings
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import rasterio
import shapely
from pyproj import Transformer
from rasterio.transform import Affine

import emgrid_geo as em
from benchmarks.measure import EMGRID, run_command
from emgrid_geo.base.frame import LocalFrame
from tests.support.needs import SHARED
from tests.support.osm import Sketch
from tests.support.towns import CENTRE
from tests.surface import places
from tests.surface.heights import measured_and_expected
from tests.surface.oracle import RawRasters, judge

PLACES = (places.london, places.delft, places.gothenburg, places.delft_cloud, places.gothenburg_cloud)
UTM = "EPSG:32632"
STREETS, SIDE_M = 71, 7_400
"""A town of 50 km², and a raster that reaches beyond it on every side."""


def report_flights() -> None:
    print("| Place | Altitude | Customers | Routes | Clear | Touching | Least headroom | Deepest foot |")
    for place in PLACES:
        city, raw, customers = place()
        for altitude in (30, 60):
            plan = em.plan_deliveries(em.build_airspace(city, "all-open", altitude=altitude), customers)
            found = judge(plan, raw)
            clear = found.is_clear
            print(
                f"| {place.__name__} | {altitude} m | {len(plan.customers):,} | {len(clear):,} | "
                f"{clear.mean():.1%} | {found.touches[clear].sum()} | "
                f"{np.nanmin(found.headroom_m[clear]):.1f} m | {np.nanmax(found.buried_m[clear]):.1f} m |",
                flush=True,
            )


def report_heights() -> None:
    print("| Place | Buildings | Median gap | Within 1 m | Within 2 m |")
    for place in (places.london, places.delft):
        table = measured_and_expected(place.__name__, place()[0])
        gaps = (table["height_m"] - table["max_m"])[table["height_source"] == "surface"].abs()
        shares = " | ".join(f"{(gaps <= metres).mean():.1%}" for metres in (1, 2))
        print(f"| {place.__name__} | {len(gaps):,} | {gaps.median():.2f} m | {shares} |")


def write_town(target: Path, surface: Path, ground: Path, *, has_heights: bool) -> None:
    """Streets every 100 m, and a building on each plot where the surface has a roof."""
    town, lines = Sketch(), (np.arange(STREETS) - STREETS // 2) * 100.0
    for line in lines:
        town.way([(line, y) for y in lines], {"highway": "residential"})
        town.way([(x, line) for x in lines], {"highway": "residential"})
    axis = np.add.outer(lines[:-1], [20, 50, 80]).ravel()
    plots = np.array(list(product(axis, axis)))
    in_utm = Transformer.from_crs(LocalFrame(*CENTRE).crs, UTM, always_xy=True).transform(*plots.T)
    heights = RawRasters(surface).tops(*in_utm) - RawRasters(ground).tops(*in_utm)
    for (x, y), height in zip(plots[heights > 3], heights[heights > 3], strict=True):
        stated = {"height": f"{height:.0f}"} if has_heights else {}
        town.way(shapely.box(x - 7, y - 7, x + 7, y + 7), {"building": "yes"} | stated)
    town.save(target)


def write_large(name: str, target: Path) -> None:
    """Cover the town with mirrored copies of one of London's rasters, so that the copies meet evenly."""
    with rasterio.open(SHARED / "surfaces/london_barbican" / name) as file:
        tile = file.read(1, out_dtype="float32")
    values = np.pad(tile, [(0, SIDE_M - size) for size in tile.shape], mode="symmetric")
    x, y = np.round(Transformer.from_crs(4326, UTM, always_xy=True).transform(*CENTRE))
    placing = Affine(1, 0, x - SIDE_M / 2, 0, -1, y + SIDE_M / 2)
    layout = {"tiled": True, "compress": "deflate", "zlevel": 1, "dtype": "float32"}
    with rasterio.open(target, "w", "GTiff", SIDE_M, SIDE_M, 1, UTM, placing, **layout) as file:
        file.write(values, 1)


def report_size(scratch: Path) -> None:
    for name in ("dsm.tif", "dtm.tif"):
        write_large(name, scratch / name)
    terrain, surface = ["--terrain", scratch / "dtm.tif"], ["--surface", scratch / "dsm.tif"]
    print("| Map | Plan | Processor time | Memory |")
    for name, has_heights in (("with heights", True), ("without heights", False)):
        town = scratch / f"town {name}.osm.pbf"
        write_town(town, scratch / "dsm.tif", scratch / "dtm.tif", has_heights=has_heights)
        command = [*EMGRID, "plan", "--osm", town, "--model", "airspace", "--border", "all-open"]
        command += ["--customers", "buildings", "--out", scratch / "out"]
        for plan, flags in {
            "plain": [],
            "terrain": terrain,
            "surface": surface,
            "both": terrain + surface,
        }.items():
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            run = run_command(command + flags, repeats=1)
            seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
            print(f"| {name} | {plan} | {seconds:.1f} s | {run.peak_mb:,.0f} MB |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("flights", "heights", "size"))
    part = parser.parse_args().part
    warnings.simplefilter("ignore", em.EMGridWarning)
    if part == "flights":
        report_flights()
    elif part == "heights":
        report_heights()
    else:
        with TemporaryDirectory() as folder:
            report_size(Path(folder))
