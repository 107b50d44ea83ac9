"""How well the fitted grids lie on the streets of the reference cities, and how geometry grows with area."""

import tracemalloc

from benchmarks.measure import best_seconds, report
from emgrid_geo.base.record import quietly
from emgrid_geo.models.grid.fit import fit_grid
from tests.support.cities import real_city
from tests.support.reference_fits import REFERENCES, TOLERANCE, ordinary_streets
from tests.support.street_plans import measured_shares
from tests.support.towns import grid_town


def report_shares() -> None:
    for name, reference in REFERENCES.items():
        city = real_city(name)
        grid, even = fit_grid(city, "all-urban"), fit_grid(city, "all-urban", spacing="uniform")
        on_street, covered = measured_shares(grid, ordinary_streets(city))
        report(
            f"{name}: {grid.rows} x {grid.cols}, {grid.block_m:.0f} m, {grid.bearing_deg:.1f}°, {grid.fit}",
            f"on street {on_street:.3f}, covered {covered:.3f}, even {even.on_street:.2f}",
            f"{reference.on_street:.2f} and {reference.covered:.2f} (even {reference.even:.2f})",
            met=on_street >= reference.on_street - TOLERANCE and covered >= reference.covered - TOLERANCE,
        )
    for name in ("london", "wuerzburg"):
        grid = fit_grid(real_city(name), "all-urban")
        report(
            f"{name}: {grid.rows} x {grid.cols}, {grid.block_m:.0f} m",
            f"{grid.fit}: on street {grid.on_street:.3f}, covered {grid.streets_covered:.3f}",
            "poor, and even",
            met=grid.fit == "poor" and grid.emgrid.is_even,
        )


def fitting_cost(streets: int) -> tuple[float, int]:
    """Seconds and peak bytes to fit a square town of so many streets each way."""
    town = grid_town(streets, streets)
    seconds = best_seconds(lambda: fit_grid(town), repeats=3)
    tracemalloc.start()
    fit_grid(town)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def report_growth() -> None:
    small, large = fitting_cost(31), fitting_cost(96)
    time, memory = (after / before for before, after in zip(small, large, strict=True))
    report(
        "fitting ten times the area (9 to 90 km²)",
        f"{time:.1f} times the time, {memory:.1f} times the memory",
        "at most 12",
        met=max(time, memory) <= 12,
    )


if __name__ == "__main__":
    with quietly():
        report_shares()
        report_growth()
