"""What flyable routes cost in time, and what the grid's depot loses on them."""

import tempfile
from pathlib import Path

import emgrid_geo as em
from benchmarks.measure import EMGRID, chicago_plan, city_flags, report, report_growth, run_command
from emgrid_geo.base.record import quietly
from tests.support.cities import real_city
from tests.support.needs import SHARED

AIRSPACE = ("--model", "airspace")
BORDERS = {
    "chicago": SHARED / "cities/chicago/river.geojson",
    "new_york": "all-urban",
    "miami": "heights",
    "barcelona": "all-open",
    "london": "all-urban",
    "wuerzburg": "all-open",
}


def report_speed(scratch: Path) -> None:
    grid = run_command(chicago_plan(scratch / "grid"))
    ratio = run_command([*chicago_plan(scratch / "air"), *AIRSPACE]).seconds / grid.seconds
    report("Chicago in the airspace", f"{ratio:.1f} times the grid plan's time", "3", met=ratio <= 3)
    flags = [
        *city_flags("new_york"),
        "--zones",
        "auto",
        "--customers",
        "buildings",
        "--out",
        scratch / "midtown",
    ]
    midtown = run_command([*EMGRID, "plan", *AIRSPACE, *flags])
    ratio = midtown.seconds / grid.seconds
    report(
        "Midtown, `--zones auto`, every building a customer",
        f"{ratio:.1f} times the Chicago grid plan's time, {midtown.peak_mb:.0f} MB",
        "10, 2,000 MB",
        met=ratio <= 10 and midtown.peak_mb < 2000,
    )
    report_growth("an airspace plan, towers along streets", scratch, [*EMGRID, "plan", *AIRSPACE])
    report_growth("an airspace plan, all open", scratch, [*EMGRID, "plan", *AIRSPACE, "--border", "all-open"])


def report_losses() -> None:
    print("\n| city | border | customers | grid km | flown km | best km | lost | median error | 90% under |")
    for name, border in BORDERS.items():
        city = real_city(name)
        customers = SHARED / "cities" / name / "customers.csv"
        customers = customers if customers.exists() else "buildings"
        score = em.compare(
            em.fit_grid(city, border), customers, airspace=em.build_airspace(city, border)
        ).airspace
        totals = " | ".join(f"{km:,.1f}" for km in (score.grid_km, score.flown_km, score.best_km))
        print(
            f"| {name} | {getattr(border, 'stem', border)} | {score.customers:,} | {totals} | "
            f"{score.lost_km:.1f} km ({score.lost_km / score.best_km:.1%}) | "
            f"{score.median_error_percent:.0f}% | {score.p90_error_percent:.0f}% |"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, quietly():
        report_speed(Path(folder))
        report_losses()
