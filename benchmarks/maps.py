"""What the maps cost: the pictures of a whole city, and GeoJSON layers against the canvas in a browser.

Run `python -m benchmarks.maps`. It needs ../shared, Chromium and the packages of tests/package.json.
"""

import tempfile
import time
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np

import emgrid_geo as em
from benchmarks.measure import report
from emgrid_geo.maps.figure import save_figure
from emgrid_geo.maps.scene import customer_groups
from emgrid_geo.maps.scene.compose import compose
from emgrid_geo.maps.web import folium_layers
from emgrid_geo.maps.webmap import save_map
from tests.maps.sketches import Sketch, customers
from tests.support.browser import chromium, open_tab
from tests.support.needs import SHARED

AACHEN = (SHARED / "cities/aachen/aachen.osm.pbf", (6.026, 50.7451, 6.1479, 50.7941))
ZOOMS = 6


def whole_city(scratch: Path) -> None:
    started = time.process_time()
    plan = em.plan_deliveries(em.build_airspace(em.City.read(*AACHEN), "all-open"), "buildings")
    planned = time.process_time()
    scene = compose(plan)
    save_map(plan, scratch / "map.html", scene)
    save_figure(plan, scratch / "plan.png", scene)
    seconds, megabytes = time.process_time() - planned, (scratch / "map.html").stat().st_size / 1e6
    measured = (
        f"{seconds:.1f} s, {seconds / (planned - started):.2f} of reading and planning; {megabytes:.1f} MB"
    )
    report("Map and figure of every building in Aachen", measured, "about 2 s", met=seconds < 2.5)


def geojson_against_canvas(scratch: Path) -> None:
    """Print the processor time of the page's own thread, which is what a reader waits for."""
    print("\n| shapes | drawn as | writing, s | page, MB | opening, ms | one zoom, ms |\n" + "|---" * 6 + "|")
    with chromium() as browser:
        for count in (1_000, 4_000, 16_000):
            result = Sketch({"customers": customers(np.random.default_rng(0).uniform(-250, 250, (count, 2)))})
            for kind, most in (("GeoJSON", count), ("canvas", 0)):
                with (
                    patch.object(folium_layers, "MOST_FEATURES", most),
                    patch.object(customer_groups, "_MOST_AT_FULL_SIZE", count),
                ):
                    started = time.process_time()
                    save_map(result, scratch / "map.html")
                    writing = time.process_time() - started
                opening, zooming = _browser_ms(browser, scratch / "map.html")
                size = (scratch / "map.html").stat().st_size / 1e6
                print(f"| {count:,} | {kind} | {writing:.2f} | {size:.2f} | {opening:.0f} | {zooming:.0f} |")


def _browser_ms(browser, page: Path) -> tuple[float, float]:
    with open_tab(browser, page) as tab:
        session = tab.page.context.new_cdp_session(tab.page)
        session.send("Performance.enable", {"timeDomain": "threadTicks"})

        def busy_ms() -> float:
            tab.page.evaluate(
                "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"
            )
            metrics = session.send("Performance.getMetrics")["metrics"]
            return 1000 * next(metric["value"] for metric in metrics if metric["name"] == "TaskDuration")

        tab.page.reload()
        opened = busy_ms()
        for step in range(ZOOMS):
            tab.page.evaluate("by => map_emgrid.zoomIn(by, {animate: false}) && 0", 0.3 * (-1) ** step)
            zoomed = busy_ms()
        return opened, (zoomed - opened) / ZOOMS


if __name__ == "__main__":
    warnings.simplefilter("ignore", em.EMGridWarning)
    with tempfile.TemporaryDirectory() as folder:
        whole_city(Path(folder))
        geojson_against_canvas(Path(folder))
