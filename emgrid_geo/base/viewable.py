"""What a city, a flight model and a plan have in common: they can be looked at and written out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from emgrid_geo.base.files import FilePath
from emgrid_geo.base.notices import Rank, as_notice, digest
from emgrid_geo.base.text import html_summary, printable
from emgrid_geo.pickles import Stored

if TYPE_CHECKING:
    import folium
    from geopandas import GeoDataFrame
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from emgrid_geo.city.city import City

Table = TypeVar("Table", bound="DataFrame")

LEADING_FACTS = 5
"""So many of a result's facts are its answer. The warnings that may change a decision come next."""


def parted_warnings(warnings: Sequence[str], *, for_print: bool = False) -> tuple[list[str], list[str]]:
    """Word the warnings for a reader, and part those that may change a decision from the others."""
    decisive = sum(as_notice(message).rank == Rank.DECISIVE for message in set(warnings))
    lines = digest(warnings, for_print=for_print)
    return lines[:decisive], lines[decisive:]


class CopiedTable(Generic[Table]):
    """A dataclass field that hands out copies, so that editing one leaves the result as it was."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._key = f"_{name}"

    def __get__(self, result: object, owner: type | None = None) -> Table:
        if result is None:
            raise AttributeError(self._key)  # tells dataclasses that the field has no default
        table: Table = vars(result)[self._key].copy()
        return table

    def __set__(self, result: object, table: Table) -> None:
        vars(result)[self._key] = table


class Viewable(Stored, ABC):
    """Outputs draw whatever named layers a result has, and never ask what kind of result it is."""

    title: ClassVar[str]

    if TYPE_CHECKING:

        @property
        def city(self) -> City: ...
        @property
        def warnings(self) -> tuple[str, ...]: ...
        @property
        def inputs(self) -> tuple[Path, ...]: ...

    @abstractmethod
    def layers(self) -> dict[str, GeoDataFrame]:
        """Give the result's own layers, in longitude and latitude.

        Returns
        -------
        dict of str to geopandas.GeoDataFrame
            Each layer by the name of its file, with one type of geometry.

        Examples
        --------
        >>> import emgrid_geo as em
        >>> grid = em.fit_grid(em.load_preset("helsinki").city(), "all-open")
        >>> grid.layers()["vertices"].columns.tolist()[:2]
        ['row', 'col']
        """

    @abstractmethod
    def facts(self) -> list[tuple[str, str]]:
        """Labelled headline figures, as plain text."""

    def explore(self, *, m: folium.Map | None = None, tiles: str | None = None) -> folium.Map:
        """Draw the result on an interactive folium map.

        Parameters
        ----------
        m : folium.Map, optional
            A map of your own to draw on. By default a new one is made, with the city as its background.
        tiles : str, optional
            A tile provider's name or URL template. The map needs no tiles.

        Returns
        -------
        folium.Map
            The map, which a notebook shows and whose `save` writes a page.

        Examples
        --------
        >>> import emgrid_geo as em
        >>> grid = em.fit_grid(em.load_preset("helsinki").city(), "all-open")
        >>> import folium
        >>> mine = folium.Map(tiles=None)
        >>> grid.explore(m=mine) is mine
        True
        """
        from emgrid_geo.maps.webmap import draw_map

        return draw_map(self, m=m, tiles=tiles)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the result as a still map with Matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            Its axes are longitude and latitude.

        Examples
        --------
        >>> import emgrid_geo as em
        >>> grid = em.fit_grid(em.load_preset("helsinki").city(), "all-open")
        >>> grid.plot().has_data()
        True
        """
        from emgrid_geo.maps.figure import draw_figure

        return draw_figure(self, ax)

    def _repr_html_(self) -> str:
        facts, (decisive, others) = self.facts(), parted_warnings(self.warnings)
        facts[LEADING_FACTS:LEADING_FACTS] = [("Warning", line) for line in decisive]
        return html_summary(self.title, facts, others)

    def __repr__(self) -> str:
        facts = self.facts()
        width = max(len(label) for label, _ in facts)
        return printable("\n".join([self.title, *(f"  {label:<{width}}  {value}" for label, value in facts)]))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Chart(Stored):
    """Hold a table of figures that can plot itself.

    Attributes
    ----------
    name : str
        The name of its files in an output folder.
    table : pandas.DataFrame
        The figures.
    measure : str
        The column that the plot leads with.

    Examples
    --------
    >>> import emgrid_geo as em
    >>> grid = em.fit_grid(em.load_preset("helsinki").city(), "all-open")
    >>> em.plan_deliveries(grid, "random:20").km_by_depots(2).measure
    'total_km'
    """

    name: str
    table: CopiedTable[DataFrame] = CopiedTable()
    measure: str

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the chart with Matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import emgrid_geo as em
        >>> grid = em.fit_grid(em.load_preset("helsinki").city(), "all-open")
        >>> em.plan_deliveries(grid, "random:20").km_by_depots(2).plot().get_xlabel()
        'Depots'
        """
        from emgrid_geo.maps.charts import draw_chart

        return draw_chart(self, ax)

    def _repr_html_(self) -> str:
        return self.table.to_html(index=False, max_rows=20)

    def __repr__(self) -> str:
        return self.table.to_string(index=False, max_rows=20)


class Exportable(Viewable):
    """A result that can fill an output folder."""

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """Give the figures that `summary.json` holds.

        Returns
        -------
        dict
            Plain values by name.

        Examples
        --------
        >>> import emgrid_geo as em
        >>> grid = em.fit_grid(em.load_preset("helsinki").city(), "all-open")
        >>> grid.summary()["model"]
        'grid'
        """

    def tables(self) -> dict[str, DataFrame]:
        """Tables without geometry by name; each becomes a CSV file."""
        return {}

    def _write_folder(self, folder: FilePath, **options: Any) -> Path:
        from emgrid_geo.export.folder import write_folder

        return write_folder(self, folder, **options)
