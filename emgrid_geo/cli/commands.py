"""The commands. Each imports the library only when it runs, so that --help is instant."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import emgrid_geo as em
from emgrid_geo.base.progress import announce
from emgrid_geo.base.text import printable
from emgrid_geo.base.viewable import Exportable
from emgrid_geo.cli import flags
from emgrid_geo.cli.flags import AreaFlags, BorderFlags, CustomerFlags, FleetFlags, FlightFlags, GridFlags
from emgrid_geo.cli.groups import with_flag_groups

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

_DEMO_CUSTOMERS = "buildings"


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
def demo(out: flags.Out = Path("out"), as_json: flags.Json = False) -> None:
    """Plan deliveries to every building of the Helsinki sample, offline."""
    sample = em.load_preset("helsinki")
    grid = em.fit_grid(sample.city(), sample.border, urban_side=sample.urban_side)
    result = em.plan_deliveries(grid, _DEMO_CUSTOMERS)
    _report(result, result.save(out), as_json)


@app.command()
@with_flag_groups
def fit(
    where: AreaFlags,
    division: BorderFlags,
    fitting: GridFlags,
    out: flags.Out = Path("out-fit"),
    save: flags.Save = None,
    as_json: flags.Json = False,
) -> None:
    """Fit an EM-grid to the streets, and say how well it fits."""
    from emgrid_geo.cli.checks import Job
    from emgrid_geo.cli.loading import load_scene

    grid = load_scene(where, division, fitting, Job(out)).grid(fitting)
    if save is not None:
        grid.save(save)
    _report(grid, grid.export(out), as_json)


@app.command()
@with_flag_groups
def plan(
    where: AreaFlags,
    division: BorderFlags,
    fitting: GridFlags,
    demand: CustomerFlags,
    flight: FlightFlags,
    fleet: FleetFlags,
    out: flags.Out = Path("out"),
    missions: flags.Missions = False,
    heat: flags.Heat = False,
    charts: flags.Charts = None,
    as_json: flags.Json = False,
) -> None:
    """Site the depots, trace the flights, and write a map and GIS layers."""
    from emgrid_geo.cli.checks import Job
    from emgrid_geo.cli.loading import load_scene, refuse_flags

    options = asdict(demand) | asdict(fleet) | {"heat": heat}
    if flight.model == "airspace":
        refuse_flags(fitting, "--model airspace needs no grid")
        if flight.zones is not None and division.border is not None:
            announce("Warning: --zones takes the place of --border, which has no effect.")
    scene = load_scene(where, division, fitting, Job(out, demand, flight, fleet))
    if flight.model == "airspace":
        result = em.plan_deliveries(scene.airspace(flight), **options)
    else:
        rules = {"altitude": flight.altitude, "no_fly": scene.no_fly, "assumed_height": flight.assumed_height}
        result = em.plan_deliveries(scene.grid(fitting), **options | rules)
    several = len(result.depots) > 1 and (fleet.depots is not None or charts)
    by_depots = (
        [result.km_by_depots(time_limit=fleet.time_limit / 4)] if several and charts is not False else []
    )
    wanted = bool(by_depots or fleet.drone) if charts is None else charts
    folder = result.save(
        out, missions=missions, charts=[*by_depots, result.km_by_deliveries()] if wanted else []
    )
    _report(result, folder, as_json, *by_depots)


@app.command()
@with_flag_groups
def compare(
    where: AreaFlags,
    division: BorderFlags,
    fitting: GridFlags,
    demand: CustomerFlags,
    flight: FlightFlags,
    out: flags.Out = Path("out-compare"),
    as_json: flags.Json = False,
) -> None:
    """Compare every method on one city. --model airspace also scores the grid's depot on flyable routes."""
    from emgrid_geo.cli.checks import Job
    from emgrid_geo.cli.loading import load_scene

    scene = load_scene(where, division, fitting, Job(out, demand, flight))
    grid = scene.grid(fitting)
    airspace = scene.airspace(flight) if flight.model == "airspace" else None
    result = em.compare(grid, airspace=airspace, **asdict(demand))
    _report(result, result.save(out), as_json, result.table.to_string(index=False))


@app.command()
def experiments(
    out: flags.Out = Path("out-experiments"),
    seed: Annotated[int, typer.Option(help="For the random customers.")] = 0,
    quick: Annotated[bool, typer.Option("--quick", help="Fewer and smaller cases.")] = False,
) -> None:
    """Regenerate the paper's result figures, each as a plot and a CSV."""
    from emgrid_geo.experiments.run import run_experiments

    _say(f"Wrote {run_experiments(out, seed=seed, quick=quick)}")


@app.command()
@with_flag_groups
def draw(
    where: AreaFlags,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The page to write.")] = Path("draw.html"),
) -> None:
    """Write a page on which to draw the area, the border and no-fly zones."""
    from emgrid_geo.cli.loading import load_backdrop
    from emgrid_geo.maps.draw_page import write_draw_page

    page = out if out.suffix else out / "draw.html"
    write_draw_page(page, load_backdrop(where))
    _say(f"Open {page}, draw, and press Export. Then: emgrid plan --area EXPORTED.geojson")


@app.command()
def cities() -> None:
    """List the presets that --city takes."""
    from emgrid_geo.city.presets import list_presets

    for preset in list_presets():
        data = "offline" if preset.files else "download"
        _say(f"{preset.name:<10}{data:<10}{preset.title}. {preset.description}")


def _report(result: Exportable, folder: Path, as_json: bool, *tables: object) -> None:
    if as_json:
        print(json.dumps(json.loads((folder / "summary.json").read_bytes()), indent=2))
        return
    _say(
        "\n\n".join(map(str, [result, *tables, f"Wrote {folder}. Open {folder / 'map.html'} in a browser."]))
    )


def _say(text: str) -> None:
    print(printable(text))
