"""Write a result's folder: layers, styles, project, tables, maps, flights and summary."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emgrid_geo.base.errors import EMGridError, InputError, OutputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.notices import ranked
from emgrid_geo.base.record import recording, warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import OSM_CREDIT
from emgrid_geo.export.atomic_switch import Switch, locked
from emgrid_geo.export.manifest import another_folder, prepare_change

if TYPE_CHECKING:
    from emgrid_geo.assessment.result import Assessment
    from emgrid_geo.base.viewable import Chart, Exportable
    from emgrid_geo.maps.scene.marks import Scene


def write_folder(
    result: Exportable,
    folder: FilePath,
    *,
    missions: bool = False,
    autopilot: str = "ardupilot",
    charts: Sequence[Chart] = (),
) -> Path:
    """Fill `folder` with everything about `result`, whole or not at all."""
    # These load geopandas and Matplotlib, which `replacing_folder` has no need of.
    from emgrid_geo.export.csv_files import write_csv
    from emgrid_geo.export.layer_files import write_layer_files
    from emgrid_geo.maps.charts import save_chart
    from emgrid_geo.maps.figure import save_figure
    from emgrid_geo.maps.scene.compose import compose
    from emgrid_geo.maps.webmap import save_map

    with replacing_folder(folder, inputs=result.inputs) as staging, recording() as record:
        _write_flights(result, staging, autopilot if missions else None)
        scene = compose(result)
        write_layer_files(result, scene, staging)
        for name, table in (result.tables() | {chart.name: chart.table for chart in charts}).items():
            write_csv(table, staging / f"{name}.csv")
        save_map(result, staging / "map.html", scene)
        save_figure(result, staging / "plan.png", scene)
        for assessment in getattr(result, "assessments", ()):
            _write_assessment(assessment, scene, staging)
        for chart in charts:
            save_chart(chart, staging / f"{chart.name}.png")
        credit = "; ".join([OSM_CREDIT, *scene.credits])
        _write_summary(result.summary() | {"attribution": credit}, record.warnings, staging / "summary.json")
    return Path(folder).expanduser()


@contextmanager
def replacing_folder(folder: FilePath, *, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield an empty folder whose files, if the block succeeds, replace those of our last save in `folder`.

    They arrive together or not at all. Neither `inputs` nor any other file of the user's is touched.
    """
    target = Path(folder).expanduser()
    try:
        with _existing(target) as place, locked(place), Switch(place) as switch:
            yield switch.staging
            change = prepare_change(place, switch.staging, inputs)
            switch.commit(change.names)
    except OSError as error:
        # A writer's own message would name the staging folder, which means nothing to the user.
        cause = error.__cause__ if isinstance(error, EMGridError) else error
        if not isinstance(cause, OSError):
            raise
        raise OutputError(f"Could not write {target}: {cause.strerror or cause}. {_remedy(cause)}") from cause
    for name, copy in change.kept.items():
        warn(f"{name} was changed after it was written. Your version is kept as {copy}.")


def _write_flights(result: Exportable, folder: Path, autopilot: str | None) -> None:
    """Write a plan's flights for Google Earth, and as missions if an autopilot is named."""
    from emgrid_geo.export.kml import write_kml
    from emgrid_geo.export.missions import write_missions
    from emgrid_geo.planning.plan import Plan

    if isinstance(result, Plan):
        if autopilot is not None:
            write_missions(result, folder / "missions", autopilot)
        write_kml(result, folder / "flights.kml")
    elif autopilot is not None:
        raise InputError(
            f"Only a delivery plan has flights to write as missions. Leave out {option('missions')}."
        )


def _write_assessment(assessment: Assessment, scene: Scene, folder: Path) -> None:
    from emgrid_geo.export.risk_kml import write_risk_kml
    from emgrid_geo.maps.figure import save_figure
    from emgrid_geo.maps.scene.assessment_groups import about

    save_figure(assessment, folder / f"{assessment.key}.png", about(scene, assessment.key))
    if assessment.key == "ground_risk":
        write_risk_kml(assessment, folder / "ground_risk.kml")


def _write_summary(summary: dict[str, Any], late_warnings: Iterable[str], path: Path) -> None:
    content = summary | {"warnings": ranked([*summary.get("warnings", ()), *late_warnings])}
    # JSON has no NaN or infinity: reading the text back turns them into null.
    finite = json.loads(
        json.dumps(content, default=lambda value: value.item()), parse_constant=lambda _: None
    )
    path.write_bytes(f"{json.dumps(finite, indent=2)}\n".encode())


@contextmanager
def _existing(folder: Path) -> Iterator[Path]:
    """Yield the folder's real path. Folders made for a save that then fails are taken away again."""
    place = folder.resolve()
    missing = [path for path in (place, *place.parents) if not path.exists()]
    nearest = missing[-1].parent if missing else place
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, not a folder. Choose {another_folder()}.")
    try:
        place.mkdir(parents=True, exist_ok=True)
        yield place
    except BaseException:
        with suppress(OSError):
            for path in missing:
                path.rmdir()
        raise


def _remedy(error: OSError) -> str:
    if isinstance(error, PermissionError):
        return f"Close any program that has its files open, or choose {another_folder()}."
    return f"Free some space, or choose {another_folder()}."
