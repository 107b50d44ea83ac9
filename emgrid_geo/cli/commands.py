"""The commands. Each imports the library only when it runs, so that --help is instant."""

import json
import math
from pathlib import Path
from typing import Annotated

import typer

import emgrid_geo as em
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.options import CUSTOMERS, DEPOTS, DRONE, GRID, names_in
from emgrid_geo.base.record import warn
from emgrid_geo.base.text import printable
from emgrid_geo.base.viewable import Exportable
from emgrid_geo.cli.flags import Flags, with_declared_flags
from emgrid_geo.cli.held_warnings import show_warnings

CURVE_SHARE = 0.25
"""The share of the time limit that is kept for the curve of other numbers of depots."""

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"emgrid {em.__version__}")
        raise typer.Exit


@app.callback()
def emgrid(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Site drone-delivery depots in real cities. Start with: emgrid demo"""


@app.command()
@with_declared_flags
def demo(flags: Flags) -> None:
    """Plan deliveries to every building of the Helsinki sample, offline."""
    sample = em.load_preset("helsinki")
    grid = em.fit_grid(sample.city(), sample.border, urban_side=sample.urban_side)
    result = em.plan_deliveries(grid, "buildings")
    _report(result, result.save(flags["out"]), flags)


@app.command()
@with_declared_flags
def fit(flags: Flags) -> None:
    """Fit an EM-grid to the streets, and say how well it fits."""
    from emgrid_geo.cli.loading import load_for_planning

    grid = load_for_planning(flags).grid()
    if flags["save"] is not None:
        grid.save(flags["save"])
    _report(grid, grid.export(flags["out"]), flags)


@app.command()
@with_declared_flags
def plan(flags: Flags) -> None:
    """Site the depots, trace the flights, and write a map and GIS layers."""
    from emgrid_geo.cli import assessing
    from emgrid_geo.cli.loading import FLIGHT_RULES, load_for_planning

    if flags["model"] == "airspace":
        if flags["grid"] is not None:
            raise InputError(
                "--model airspace needs no grid, so --grid has no effect. To plan on that file's city, give "
                "it as --osm."
            )
        flags.refuse(names_in(GRID), "--model airspace needs no grid")
        if flags["zones"] is not None and flags["border"] is not None:
            warn("--zones takes the place of --border, which has no effect.")
    assessing.check_assessment_flags(flags)
    loaded = load_for_planning(flags)
    assessing.check_assessments_against(loaded.city, flags)
    options, charts = flags.pick(*names_in(CUSTOMERS, DRONE, DEPOTS), "heat"), flags["charts"]
    may_have_curve = flags["depots"] not in (None, 1) if charts is None else charts
    curve_seconds = CURVE_SHARE * max(flags["time_limit"], 0) if may_have_curve else 0
    if math.isfinite(curve_seconds):
        options["time_limit"] -= curve_seconds
    if flags["model"] == "airspace":
        result = em.plan_deliveries(loaded.airspace(), **options)
    else:
        result = em.plan_deliveries(loaded.grid(), **options, **loaded.flags.pick(*FLIGHT_RULES))
    assessments = assessing.assess(result, flags)
    has_curve = may_have_curve and len(result.depots) > 1
    by_depots = [result.km_by_depots(time_limit=curve_seconds)] if has_curve else []
    has_charts = bool(by_depots or flags["drone"]) if charts is None else charts
    folder = result.save(
        flags["out"],
        **flags.pick("missions", "autopilot"),
        charts=[*by_depots, result.km_by_deliveries()] if has_charts else [],
        assessments=assessments,
    )
    _report(result, folder, flags, *by_depots, *assessments)


@app.command()
@with_declared_flags
def compare(flags: Flags) -> None:
    """Compare every method on one city. --model airspace also scores the grid's depot on flyable routes."""
    from emgrid_geo.cli.loading import load_for_planning

    loaded = load_for_planning(flags)
    grid, airspace = loaded.grid(), loaded.airspace() if flags["model"] == "airspace" else None
    result = em.compare(grid, airspace=airspace, **flags.pick(*names_in(CUSTOMERS)))
    _report(result, result.save(flags["out"]), flags, result.table.to_string(index=False))


@app.command()
@with_declared_flags
def experiments(flags: Flags) -> None:
    """Regenerate the paper's result figures, each as a plot and a CSV."""
    from emgrid_geo.experiments.run import run_experiments

    _say(f"Wrote {run_experiments(flags['out'], **flags.pick('seed', 'quick'))}")


@app.command()
@with_declared_flags
def draw(flags: Flags) -> None:
    """Write a page on which to draw the area, the border and no-fly zones."""
    from emgrid_geo.cli.loading import load_backdrop
    from emgrid_geo.maps.drawing.standalone import serve_draw_page, write_draw_page

    if flags["serve"]:
        out = flags["out"]
        drawing = (
            out if out.suffix.endswith("json") else (out.parent if out.suffix else out) / "drawing.geojson"
        )
        invitation = "Open {} in a browser, draw, and press Save and finish."
        if serve_draw_page(drawing, load_backdrop(flags), announce=lambda url: _say(invitation.format(url))):
            _say(f"Saved {drawing}. Then: emgrid plan --area {drawing}")
        return
    page = flags["out"] if flags["out"].suffix else flags["out"] / "draw.html"
    write_draw_page(page, load_backdrop(flags))
    _say(f"Open {page}, draw, and press Export. Then: emgrid plan --area EXPORTED.geojson")


@app.command()
def cities() -> None:
    """List the presets that --city takes."""
    from emgrid_geo.city.presets import list_presets

    for preset in list_presets():
        data = "offline" if preset.files else "download"
        _say(f"{preset.name:<10}{data:<10}{preset.title}. {preset.description}")


def _report(result: Exportable, folder: Path, flags: Flags, *tables: object) -> None:
    show_warnings(has_summary=True)
    if flags["json"]:
        print(json.dumps(json.loads((folder / "summary.json").read_bytes()), indent=2))
        return
    closing = f"Wrote {folder}. Open {folder / 'map.html'} in a browser."
    _say("\n\n".join(map(str, [result, *tables, closing])))


def _say(text: str) -> None:
    print(printable(text), flush=True)
