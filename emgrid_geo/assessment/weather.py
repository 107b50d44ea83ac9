"""In how many hours of a year the plan can be flown."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pyproj import Geod

from emgrid_geo.assessment.result import Assessment, check_plan
from emgrid_geo.assessment.wind_range import battery_shortfall
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.record import recording, warn
from emgrid_geo.base.text import counted
from emgrid_geo.base.viewable import Chart, CopiedTable
from emgrid_geo.flight.drone import Drone
from emgrid_geo.models.flight_model import SERVED
from emgrid_geo.planning.plan import Plan
from emgrid_geo.readers.weather import HourlyWeather, LonLat, WeatherSource, read_weather

WIND_SHEAR_EXPONENT = 1 / 7
"""The wind grows with this power of the height over open country."""

_CAUSES = {"wind": "too_windy", "temperature": "too_cold_or_hot", "rain": "too_wet"}
_LEAST_KNOWN_SHARE = 0.5
"""A quantity that is known in fewer of the hours is not judged, since those few would be no fair sample."""
_NOTABLE_SHARE_LEFT_OUT = 0.02
_MOST_PARCELS = 0.5
"""A day counts as flyable if more than this share can fly in each hour, whatever the farthest can."""
_FAR_STATION_KM = 50
_NEARLY_A_YEAR_DAYS = 330
_LONGEST_DROUGHT_H = 24 * 180
"""Some archives write 0 for a station that has no rain gauge."""
_LONGEST_GAP_IN_A_SPELL = pd.Timedelta(hours=3)
"""A missing report is no sign of better weather, so a spell on the ground goes on across so short a gap."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WeatherAvailability(Assessment):
    """Hold the hours in which a plan can be flown. `weather_availability` makes one.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each customer, with its `flyable_share` of the hours. That is empty for one not served.
    hours : pandas.DataFrame
        A row for each hour that was judged: its weather, each cause that grounds the drone, and the
        `flyable_share` of the parcels.
    flyable_share : float
        The share of the hours that are flyable, as a mean over the served customers by their weights.
    plan : Plan
        The plan that was assessed.
    warnings : tuple of str
        What was left out or not judged.

    Examples
    --------
    >>> import pandas as pd
    >>> import emgrid_geo as em
    >>> plan = em.plan_deliveries(em.fit_grid(em.load_preset("helsinki").city(), "all-open"), "random:20")
    >>> day = pd.DataFrame({"wind (m/s)": range(24)}, pd.date_range("2024-01-01", periods=24, freq="h"))
    >>> em.weather_availability(plan, day).hours["too_windy"].sum().item()
    12
    """

    title = "Through the weather"
    key = "weather"
    customer_columns = ("flyable_share",)

    hours: CopiedTable[pd.DataFrame] = CopiedTable()
    _source: str
    _hours_left_out: int
    _judged: tuple[str, ...]
    _is_typical_year: bool

    @property
    def flyable_share(self) -> float:
        return float(self.hours["flyable_share"].mean())

    def by_month_and_hour(self) -> Chart:
        """Give the flyable share for each month and each hour of the day.

        Returns
        -------
        Chart
            Its `table` has a row for each month and hour, and its `plot` draws them as a calendar.

        Examples
        --------
        >>> import pandas as pd
        >>> import emgrid_geo as em
        >>> plan = em.plan_deliveries(em.fit_grid(em.load_preset("helsinki").city(), "all-open"), "random:20")
        >>> day = pd.DataFrame({"wind (m/s)": range(24)}, pd.date_range("2024-01-01", periods=24, freq="h"))
        >>> len(em.weather_availability(plan, day).by_month_and_hour().table)
        24
        """
        hours = self.hours
        clock = hours["local_time"].dt
        shares = hours.groupby([clock.month.rename("month"), clock.hour.rename("hour")])["flyable_share"]
        table = shares.agg(hours="size", flyable_share="mean").round(4).reset_index()
        return Chart(name="weather_by_hour", table=table, measure="flyable_share")

    def charts(self) -> list[Chart]:
        return [self.by_month_and_hour()]

    def summary(self) -> dict[str, Any]:
        hours = self.hours
        by_day = hours.groupby(hours["local_time"].dt.date)["flyable_share"]
        by_month = hours.groupby(hours["local_time"].dt.month)["flyable_share"].mean()
        lost = {
            cause: round(float(hours[column].mean()), 4) if cause in self._judged else None
            for cause, column in _CAUSES.items()
        }
        return {
            "source": self._source,
            "hours": len(hours),
            "hours_left_out": self._hours_left_out,
            "flyable_share": round(self.flyable_share, 4),
            "least_customer_share": float(self.table["flyable_share"].min()),
            "lost_share": lost | {"battery": round(float(hours["beyond_battery_share"].mean()), 4)},
            "flyable_share_by_month": {str(month): round(share, 4) for month, share in by_month.items()},
            "days": len(by_day),
            "days_always_flyable": int((by_day.min() > _MOST_PARCELS).sum()),
            "days_never_flyable": int((by_day.max() == 0).sum()),
            "longest_spell": self._longest_spell(hours),
            "wind_height_m": self.plan.altitude,
        }

    def headline(self) -> tuple[str, str]:
        unjudged = [cause for cause in _CAUSES if cause not in self._judged]
        share = f"{self.flyable_share:.1%} of {counted(len(self.hours), 'hour')}"
        return "Flyable", f"{share}; {' and '.join(unjudged)} not judged" if unjudged else share

    def facts(self) -> list[tuple[str, str]]:
        summary = self.summary()
        lost = sorted(
            ((share, cause) for cause, share in summary["lost_share"].items() if share), reverse=True
        )
        spell = summary["longest_spell"]
        days = (
            f"{summary['days_always_flyable']:,} of {summary['days']:,} flyable throughout; "
            f"{summary['days_never_flyable']:,} lost altogether"
        )
        return [
            self.headline(),
            ("Hours lost to", ", ".join(f"{cause} {_per_cent(share)}" for share, cause in lost) or "nothing"),
            ("Days", days),
            ("Longest on the ground", f"{spell['hours']:,} h, from {spell['from']}" if spell else "never"),
            ("Worst served", f"a customer with {summary['least_customer_share']:.1%} of the hours"),
            ("Limits", _limits_in_words(self.plan.drone, self.plan.altitude)),
            ("Weather", self._source),
        ]

    def _longest_spell(self, hours: pd.DataFrame) -> dict[str, Any] | None:
        """Find the longest run of hours in which no parcel can be flown."""
        is_grounded = hours["flyable_share"] == 0
        ends_a_spell = ~is_grounded | (hours["time"].diff() > _LONGEST_GAP_IN_A_SPELL)
        spells = hours[is_grounded].groupby(ends_a_spell.cumsum()[is_grounded])
        if not len(spells):
            return None
        lengths = (spells["time"].max() - spells["time"].min()) // pd.Timedelta(hours=1) + 1
        start = spells["local_time"].min().iloc[lengths.argmax()]
        day = f"{start.day} {start.month_name()}" + ("" if self._is_typical_year else f" {start.year}")
        return {"hours": int(lengths.max()), "from": f"{day}, {start:%H:%M}"}


def weather_availability(
    plan: Plan, weather: WeatherSource, *, station: str | None = None
) -> WeatherAvailability:
    """Find the share of the hours in which each customer can be flown to.

    An hour is flyable for a customer if the drone's limits of wind, temperature and rain hold, and one
    battery covers that customer's route in that hour's wind. The wind is lifted to the plan's altitude.

    Parameters
    ----------
    plan : Plan
        The depots and routes, which stay as they are. Any wind that the plan was made for is ignored.
    weather : str, path or pandas.DataFrame
        An EPW file, or a table with a row for each hour and units in its headers, as in `wind_speed (m/s)`.
        The CSV files of Open-Meteo, Meteostat and airport archives are read as they come.
    station : str, optional
        The station to use, if there are several. It may also follow the file's name, after a colon.

    Returns
    -------
    WeatherAvailability
        The share by customer, by cause and by hour, and the longest spell on the ground.

    Raises
    ------
    InputError
        If the weather cannot be read, does not state its units, or has no hour that can be judged.

    Examples
    --------
    >>> import pandas as pd
    >>> import emgrid_geo as em
    >>> plan = em.plan_deliveries(em.fit_grid(em.load_preset("helsinki").city(), "all-open"), "random:20")
    >>> day = pd.DataFrame({"wind (m/s)": [3, 20]}, pd.date_range("2024-01-01", periods=2, freq="h"))
    >>> em.weather_availability(plan, day).flyable_share
    0.5
    """
    check_plan(plan)
    with recording() as record:
        centre = (plan.city.frame.lon, plan.city.frame.lat)
        read = read_weather(weather, station=station, near=centre, height_m=plan.altitude)
        hours, judged = judge_hours(read, plan.drone, plan.altitude)
        left_out = _warn_of_gaps(read, hours)
        _warn_of_distance(read, centre)
        table, hours = _fly(plan, hours)
    return WeatherAvailability(
        plan=plan,
        table=table,
        hours=hours,
        _source=read.name,
        _hours_left_out=left_out,
        _judged=judged,
        _is_typical_year=read.is_typical_year,
    ).with_record(record)


def judge_hours(
    weather: HourlyWeather, drone: Drone, altitude: float
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Hold each hour against the drone's limits. Give the hours that can be judged, and by which causes."""
    reports = weather.hours
    wind = reports["wind"] * (altitude / weather.wind_height_m) ** WIND_SHEAR_EXPONENT
    coldest = -np.inf if drone.min_temperature_c is None else drone.min_temperature_c
    hottest = np.inf if drone.max_temperature_c is None else drone.max_temperature_c
    hours = pd.DataFrame(
        {
            "time": reports["time"],
            "local_time": reports["clock"],
            "wind_m_s": wind,
            "wind_from_deg": reports["direction"],
            "temperature_c": (reports["coldest"] + reports["hottest"]) / 2,
            "rain_mm": reports["rain"],
            "too_windy": (wind > (drone.max_wind_m_s or np.inf)) | (wind >= drone.speed_m_s),
            "too_cold_or_hot": (reports["coldest"] < coldest) | (reports["hottest"] > hottest),
            "too_wet": reports["rain"] > (drone.max_rain_mm_h or 0),
        }
    )
    limits = {
        "temperature": ("temperature_c", (coldest, hottest) != (-np.inf, np.inf), "max_temperature_c"),
        "rain": ("rain_mm", drone.max_rain_mm_h is not None, "max_rain_mm_h"),
    }
    judged, is_known = ["wind"], wind.notna()
    for cause, (column, has_limit, figure) in limits.items():
        known_share = hours[column].notna().mean()
        if has_limit and known_share >= _LEAST_KNOWN_SHARE:
            judged.append(cause)
            is_known &= hours[column].notna()
            continue
        hours[_CAUSES[cause]] = False
        if has_limit:
            why = f"{weather.name} lacks it in {1 - known_share:.0%} of the hours"
        else:
            why = f"the drone has no {figure}"
        warn(f"The {cause} is not judged, since {why}. The flyable share is too hopeful.", Rank.DECISIVE)
    if drone.max_wind_m_s is None:
        warn("The drone has no max_wind_m_s, so any wind below its own speed counts as flyable.")
    if not is_known.any():
        raise InputError(f"No hour of {weather.name} has all of {' and '.join(judged)}. Give a fuller file.")
    return hours[is_known].reset_index(drop=True), tuple(judged)


def _fly(plan: Plan, hours: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Fly the routes in the hours within the drone's limits, and sum up by customer and by hour."""
    customers, routes = plan.customers, plan.routes
    is_served = customers["status"] == SERVED
    is_open = ~hours[list(_CAUSES.values())].any(axis=1).to_numpy()
    speeds, directions = (hours[name].to_numpy()[is_open] for name in ("wind_m_s", "wind_from_deg"))
    short = battery_shortfall(plan, speeds, directions, routes["weight"].to_numpy(dtype=np.float64))
    if (
        short.weight_by_hour[np.isnan(directions)].sum()
        > _NOTABLE_SHARE_LEFT_OUT * short.weight_by_hour.sum()
    ):
        warn("Where the wind has no direction, the battery is judged by the worst one for each route.")
    beyond = np.zeros(len(hours))
    beyond[is_open] = (short.weight_by_hour / (customers["weight"][is_served].sum() or 1)).round(9)
    lost = pd.Series(short.hours_by_route, routes["customer"]).reindex(customers["customer"], fill_value=0)
    table = pd.DataFrame(customers[["customer", "label", "depot", "weight"]])
    table["flyable_share"] = np.where(is_served, (is_open.sum() - lost) / len(hours), np.nan).round(4)
    table["battery_lost_share"] = np.where(is_served, lost / len(hours), np.nan).round(4)
    return table, hours.assign(beyond_battery_share=beyond, flyable_share=is_open - beyond)


def _warn_of_gaps(weather: HourlyWeather, hours: pd.DataFrame) -> int:
    """Say what the hours do not cover, and count those that are missing between the first and the last."""
    times, name = weather.hours["time"], weather.name
    spanned = int((times.iloc[-1] - times.iloc[0]) / pd.Timedelta(hours=1)) + 1
    if left_out := spanned - len(hours):
        rank = Rank.NOTABLE if left_out > _NOTABLE_SHARE_LEFT_OUT * spanned else Rank.HOUSEKEEPING
        warn(f"Left out {counted(left_out, 'hour')} of {name}, for which a value is missing.", rank)
    if (days := hours["local_time"].dt.day_of_year.nunique()) < _NEARLY_A_YEAR_DAYS:
        warn(f"{name} covers only {counted(days, 'day')} of the year, so it does not speak for all seasons.")
    if hours["rain_mm"].count() > _LONGEST_DROUGHT_H and not hours["rain_mm"].any():
        warn(f"{name} has no rain in any hour. Check that its station measures rain.", Rank.DECISIVE)
    return left_out


def _warn_of_distance(weather: HourlyWeather, centre: LonLat) -> None:
    if weather.place is not None:
        km = Geod(ellps="WGS84").inv(*weather.place, *centre)[2] / 1000
        if km > _FAR_STATION_KM:
            warn(f"{weather.name} holds the weather of a place {km:,.0f} km away.", Rank.DECISIVE)


def _per_cent(share: float) -> str:
    return "under 0.1%" if share < 0.001 else f"{share:.1%}"


def _limits_in_words(drone: Drone, altitude: float) -> str:
    limits = {
        f"wind up to {{:g}} m/s at {altitude:g} m": min(drone.max_wind_m_s or np.inf, drone.speed_m_s),
        "from {:g} °C": drone.min_temperature_c,
        "up to {:g} °C": drone.max_temperature_c,
        "rain up to {:g} mm an hour": drone.max_rain_mm_h,
    }
    return ", ".join(words.format(value) for words, value in limits.items() if value is not None)
