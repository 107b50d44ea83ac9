"""What the three assessments have in common."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Self

from geopandas import GeoDataFrame
from pandas import DataFrame

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.record import Record
from emgrid_geo.base.viewable import Chart, CopiedTable, Viewable
from emgrid_geo.city.city import City
from emgrid_geo.models.flight_model import FlightModel
from emgrid_geo.planning.plan import Plan


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Assessment(Viewable):
    """The answer to one more question about a plan. Its maps show the answer over the plan."""

    key: ClassVar[str]
    """Its name in `summary.json`, and that of its files."""
    customer_columns: ClassVar[tuple[str, ...]] = ()
    """The columns of `table` that the plan's customers gain."""

    plan: Plan
    table: CopiedTable[DataFrame] = CopiedTable()
    warnings: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()

    @property
    def city(self) -> City:
        return self.plan.city

    @property
    def model(self) -> FlightModel:
        return self.plan.model

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """Give the figures that `summary.json` holds for this assessment.

        Returns
        -------
        dict
            Plain values by name.

        Examples
        --------
        >>> import emgrid_geo as em
        >>> grid = em.fit_grid(em.load_preset("helsinki").city(), "all-open")
        >>> em.compare_with_road(em.plan_deliveries(grid, "random:20"), launch_min=1).summary()["launch_min"]
        1.0
        """

    @abstractmethod
    def headline(self) -> tuple[str, str]:
        """The answer in one line, with its label, to stand among the plan's own figures."""

    def own_layers(self) -> dict[str, GeoDataFrame]:
        """The layers that the plan gains."""
        return {}

    def charts(self) -> list[Chart]:
        """The charts that the plan's folder gains."""
        return []

    def layers(self) -> dict[str, GeoDataFrame]:
        return self.plan.assessed([self]).layers()

    def with_record(self, record: Record) -> Self:
        return replace(self, warnings=record.warnings, inputs=record.inputs)


def check_plan(plan: object) -> None:
    if not isinstance(plan, Plan):
        raise InputError(f"A plan is needed, not a {type(plan).__name__}. Make one with plan_deliveries.")
