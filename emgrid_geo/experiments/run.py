"""Run one of the paper's experiments, or write all of them into a folder."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from pandas import DataFrame

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.progress import progress
from emgrid_geo.base.spelling import option
from emgrid_geo.base.viewable import CopiedTable
from emgrid_geo.experiments import trials
from emgrid_geo.experiments.plots import Layout, draw_panels
from emgrid_geo.export.csv_files import write_csv
from emgrid_geo.export.folder import replacing_folder
from emgrid_geo.pickles import Stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EXPERIMENTS: dict[str, tuple[Callable[[trials.Trials], Iterator[trials.Row]], Layout]] = {
    "full-ratios": (
        partial(trials.full_ratios, methods=("cemb-f", "cmeb-f", "cmall-f")),
        Layout("Full grid: the constant-time methods", ("R", "C"), "K/C", ("ratio",)),
    ),
    "full-best": (
        partial(trials.full_ratios, methods=("best-f", "cmall-f")),
        Layout("Full grid: best-f against cmall-f", ("R", "C"), "K/C", ("ratio",)),
    ),
    "full-times": (trials.full_times, Layout("Full grid: running times", ("R", "C"), "K/C", ("ms",))),
    "partial-n": (
        trials.ratios_by_count,
        Layout("Partial grid: mean and standard deviation against n", ("R", "C", "K"), "n", ("ratio",)),
    ),
    "partial-p": (
        trials.ratios_by_share,
        Layout("Partial grid, 50 x 50: mean and standard deviation against p", ("K", "n"), "p", ("ratio",)),
    ),
    "partial-times": (
        trials.partial_times,
        Layout("Partial grid: running times", ("n", "R", "C"), "K/C", ("ms",)),
    ),
    "s-opt-misses": (
        trials.s_opt_misses,
        Layout("How often s-opt-p misses the optimum", ("instances",), "n", ("misses",)),
    ),
    "kilometres": (
        trials.kilometres,
        Layout("Kilometres on the paper's city grids", ("city",), "n", ("one_way_km", "round_trip_km")),
    ),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Experiment(Stored):
    """The measurements behind one of the paper's figures.

    Attributes
    ----------
    name : str
        The name that was given to `run_experiment`.
    table : pandas.DataFrame
        A copy of the measurements, with one row for each setting and method.

    Examples
    --------
    >>> run_experiment("kilometres", quick=True).table["city"].unique().tolist()
    ['Chicago', 'New York', 'Miami']
    """

    name: str
    table: CopiedTable[DataFrame] = CopiedTable()

    def plot(self, figure: Figure | None = None) -> Figure:
        """Draw the figure, with a panel for each setting and a line for each method.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default pyplot makes a new one.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> len(run_experiment("s-opt-misses", quick=True).plot(Figure()).axes)
        1
        """
        if figure is None:
            import matplotlib.pyplot as plt

            figure = plt.figure()
        draw_panels(self.table, EXPERIMENTS[self.name][1], figure)
        return figure

    def _repr_html_(self) -> str:
        return self.table.to_html(index=False, max_rows=12)

    def __repr__(self) -> str:
        return f"{self.name}\n{self.table.to_string(index=False, max_rows=12)}"


def run_experiment(name: str, *, seed: int = 0, quick: bool = False) -> Experiment:
    """Repeat the experiment behind one of the paper's figures.

    Apart from running times, a seed always gives the same table.

    Parameters
    ----------
    name : str
        One of "full-ratios", "full-best", "full-times", "partial-n", "partial-p", "partial-times",
        "s-opt-misses" and "kilometres".
    seed : int, default 0
        The seed from which the random customers are drawn.
    quick : bool, default False
        Whether to take only a few settings and two draws of each. Such a trial is too small to judge by.

    Returns
    -------
    Experiment
        The measurements as `table`, and their figure through `plot`.

    Raises
    ------
    InputError
        If the name is unknown or the seed is negative.

    Examples
    --------
    >>> table = run_experiment("kilometres", quick=True).table
    >>> float((table["round_trip_km"] / table["one_way_km"]).mean().round(3))
    2.0
    """
    if name not in EXPERIMENTS:
        raise InputError(f"The experiment {name!r} is unknown. Use one of: {', '.join(EXPERIMENTS)}.")
    with progress(f"Running {name}", total=1) as advance:
        return _measure(name, seed, quick, advance)


def run_experiments(folder: FilePath, *, seed: int = 0, quick: bool = False) -> Path:
    """Write NAME.csv and NAME.png for every experiment into `folder`, whole or not at all."""
    from matplotlib.figure import Figure

    with (
        replacing_folder(folder) as staging,
        progress("Running the experiments", len(EXPERIMENTS)) as advance,
    ):
        for name in EXPERIMENTS:
            experiment = _measure(name, seed, quick, advance)
            write_csv(experiment.table, staging / f"{name}.csv")
            experiment.plot(Figure()).savefig(staging / f"{name}.png", dpi=100)
    return Path(folder).expanduser()


def _measure(name: str, seed: int, quick: bool, advance: Callable[[float], None]) -> Experiment:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"The seed {seed!r} cannot be used. Give {option('seed')} a whole number from 0 up.")
    measure, _ = EXPERIMENTS[name]
    rows = measure(trials.Trials(np.random.default_rng(seed), quick, advance))
    # Rounding keeps the last bits of a sum, which differ between processors, out of the table.
    return Experiment(name=name, table=DataFrame(rows).round(9))
