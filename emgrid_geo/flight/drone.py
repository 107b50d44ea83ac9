"""The aircraft: how fast it flies and climbs, what it lifts, and how long its battery lasts."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from numbers import Real
from pathlib import Path
from typing import Any, cast

import numpy as np

from emgrid_geo.base.arrays import Floats
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.record import warn
from emgrid_geo.base.text import html_summary
from emgrid_geo.flight.data_sheets import MATRICE_SIZE_AND_LIMITS, PRESETS, read_data_sheet
from emgrid_geo.flight.energy import MASS_EXPONENT, battery_share
from emgrid_geo.flight.kinematics import Amount, ramp_seconds, vertical_seconds
from emgrid_geo.flight.plausibility import warn_of_implausible_figures
from emgrid_geo.pickles import Stored

_WORKED_OUT = cast(float, None)
"""The default of a figure that may be left out, and is a number on every finished drone."""
_NOMINAL_ALTITUDE_M = 60.0
_MATRICE_ENDURANCE_MIN, _MATRICE_MASS_KG, _MATRICE_BATTERY_WH, _MATRICE_WIND_M_S = 30.0, 6.3, 548.0, 15.0
_MAY_BE_ZERO = ("reserve", "stop_s", "release_s", "max_rain_mm_h")
_TEMPERATURES = ("min_temperature_c", "max_temperature_c")
_ENDURANCES = (
    "endurance_min",
    "empty_endurance_min",
    "range_km",
    "empty_range_km",
    "hover_min",
    "empty_hover_min",
)


@dataclass(frozen=True, kw_only=True)
class Drone(Stored):
    """Describe a delivery drone by the figures of its data sheet. The default is a DJI Matrice 300 RTK.

    The speed, the endurance, the payload and the control range are enough: the battery is then counted in
    minutes. With the mass, or with the endurance both loaded and empty, the power follows the load.

    Parameters
    ----------
    name : str
        What the summary calls the drone.
    speed_m_s : float
        The cruising speed through the air.
    endurance_min : float, optional
        The flight time on a full battery with the full payload. If it is left out, it follows from the
        other figures of endurance, and without any it is 30.
    payload_kg : float
        The heaviest parcel.
    control_range_km : float
        How far from its depot the drone may be, in a straight line.
    reserve : float
        The share of the battery that is never used.
    stop_s : float, optional
        A fixed time for each delivery's climbs, descents and release. If it is left out, these are timed
        from the rates below at the plan's own heights, and the attribute gives their time at 60 m.
    climb_m_s, descent_m_s : float
        The vertical speeds.
    acceleration_m_s2 : float
        How hard the drone speeds up, brakes and turns.
    release_s : float
        The time from touching the ground with the parcel to climbing away without it.
    max_wind_m_s : float, optional
        The strongest wind in which the drone may fly.
    mass_kg : float, optional
        The mass at take-off, with batteries and without a parcel.
    battery_wh : float, optional
        The energy in the batteries of one flight. Without it, no watt-hours are reported.
    empty_endurance_min : float, optional
        The flight time on a full battery without a parcel.
    range_km, empty_range_km : float, optional
        The distance flown on a full battery at `speed_m_s`, with the full payload and without a parcel.
        Where the flight time is given too, the shorter of the two counts.
    hover_min, empty_hover_min : float, optional
        The hovering time on a full battery, with the full payload and without a parcel.
    span_m : float, optional
        The greatest width, from blade tip to blade tip. `ground_risk` needs it.
    top_speed_m_s : float, optional
        The greatest speed that the maker states, which counts for the class of ground risk.
    min_temperature_c, max_temperature_c : float, optional
        The coldest and the hottest air in which the drone may fly.
    max_rain_mm_h : float, optional
        The heaviest rain in which it may fly, or 0 if it needs dry weather.

    Attributes
    ----------
    derived : dict
        The figures that were not given but worked out. `dataclasses.replace` works them out afresh.

    Raises
    ------
    InputError
        If a figure is not a positive number, or the figures contradict each other.

    Examples
    --------
    >>> round(Drone(reserve=0, stop_s=0).reach_km, 1)
    15.3
    >>> heavy = Drone(name="Heavy", speed_m_s=15, payload_kg=30, mass_kg=65, empty_range_km=28)
    >>> round(heavy.endurance_min, 1), round(heavy.stop_s)
    (17.6, 187)
    """

    name: str = "Matrice 300 RTK"
    speed_m_s: float = 17.0
    endurance_min: float = _WORKED_OUT
    payload_kg: float = 2.7
    control_range_km: float = 8.0
    reserve: float = 0.2
    stop_s: float = _WORKED_OUT
    climb_m_s: float = 2.5
    descent_m_s: float = 1.5
    acceleration_m_s2: float = 2.5
    release_s: float = 5.0
    max_wind_m_s: float | None = None
    mass_kg: float | None = None
    battery_wh: float | None = None
    empty_endurance_min: float | None = None
    range_km: float | None = None
    empty_range_km: float | None = None
    hover_min: float | None = None
    empty_hover_min: float | None = None
    span_m: float | None = None
    top_speed_m_s: float | None = None
    min_temperature_c: float | None = None
    max_temperature_c: float | None = None
    max_rain_mm_h: float | None = None
    derived: dict[str, float] = field(default_factory=dict, repr=False, compare=False)

    def __post_init__(self) -> None:
        for name, value in self.derived.items():
            if getattr(self, name) == value:
                object.__setattr__(self, name, None)
        object.__setattr__(self, "derived", {})
        self._check_figures()
        if (self.name, self.payload_kg) == (Drone.name, Drone.payload_kg):
            self._borrow_from_the_matrice()
        self._check_temperatures()
        self._derive_endurances()
        self._derive("stop_s", sum(vertical_seconds(self, _NOMINAL_ALTITUDE_M, _NOMINAL_ALTITUDE_M)))
        if self.has_fixed_stop and self.stop_s >= self.usable_s:
            raise InputError(
                f"One stop ({self.stop_s:g} s) uses up the drone's battery ({self.usable_s:g} s before the "
                "reserve). Lower stop_s or reserve, or raise endurance_min."
            )

    @classmethod
    def _upgrade(cls, state: dict[str, Any]) -> dict[str, Any]:
        if "span_m" in state:
            return state
        # A preset gains the figures that it lacked. Release 0.1's stop time counts as given, as it did then.
        preset = next((each for each in PRESETS.values() if each.get("name") == state["name"]), {})
        added: dict[str, Any] = {name: preset.get(name) for name in MATRICE_SIZE_AND_LIMITS}
        upgraded = vars(cls(**state | added))
        # Its figures stay as they were stored, though a stop would now be timed differently.
        return upgraded | state | {"derived": upgraded["derived"] | state.get("derived", {})}

    @classmethod
    def load(cls, source: FilePath) -> Drone:
        """Load a preset, or read a drone from a TOML file whose keys are the parameters of this class.

        Parameters
        ----------
        source : str or path
            A file, or one of `matrice-300`, `matrice-350`, `flycart-30` and `paper`. The last is the
            Matrice 300 as the paper counts it, with no reserve and no time for a stop.

        Returns
        -------
        Drone
            The drone. A warning names any main figure that the file leaves to the default, and any figure
            that no real drone has.

        Raises
        ------
        InputError
            If the file cannot be read, has an unknown key or has an impossible figure.

        Examples
        --------
        >>> Drone.load("flycart-30").payload_kg
        30.0
        """
        if isinstance(source, str) and source in PRESETS:
            return cls(**PRESETS[source])
        path = Path(source)
        sheet = read_data_sheet(path)
        known = ["name", *_figure_names()]
        if unknown := sorted(sheet.keys() - set(known)):
            raise InputError(f"{path.name} has the unknown key {unknown[0]!r}. Use: {', '.join(known)}.")
        # Borrowing another aircraft's figures for these would give a plan that looks right and is not.
        given = sheet.keys() | ({"endurance_min"} if sheet.keys() & set(_ENDURANCES) else set())
        main = ("speed_m_s", "endurance_min", "payload_kg", "control_range_km")
        if missing := [key for key in main if key not in given]:
            warn(
                f"{path.name} does not give {', '.join(missing)}; the {cls.name}'s figures are used for that."
            )
        drone = cls(**{"name": path.stem, **sheet})
        warn_of_implausible_figures(drone)
        return drone

    @property
    def has_fixed_stop(self) -> bool:
        """Whether `stop_s` was given, and so stands for the whole stop at any altitude."""
        return "stop_s" not in self.derived

    @property
    def usable_s(self) -> float:
        """The seconds of cruise on one charge with the full payload, down to the reserve."""
        return self.endurance_min * 60 * (1 - self.reserve)

    @property
    def usable_wh(self) -> float | None:
        """The watt-hours of one charge down to the reserve, if the size of the battery is known."""
        return None if self.battery_wh is None else self.battery_wh * (1 - self.reserve)

    @property
    def reach_km(self) -> float:
        """The longest straight route on which one charge delivers the full payload and brings the drone home.

        This holds at 60 m over flat ground in calm air. A plan works out the range of each of its flights.

        Examples
        --------
        >>> Drone(speed_m_s=10, endurance_min=10, reserve=0.5, stop_s=100).reach_km
        1.0
        """
        return round(float(self.km_on_one_charge(1, _NOMINAL_ALTITUDE_M, self.payload_kg)) / 2, 12)

    def km_on_one_charge(self, stops: Amount, altitude: float, parcel_kg: float) -> Floats:
        """Work out the distance that one charge flies on straight routes, in calm air over flat ground.

        Parameters
        ----------
        stops : float or array of float
            How many deliveries the charge makes.
        altitude : float
            The cruising height in metres.
        parcel_kg : float
            What the drone carries on each way out.

        Returns
        -------
        array of float
            The kilometres out and back, or 0 where the stops alone use up the charge.

        Examples
        --------
        >>> Drone.load("paper").km_on_one_charge(np.array([1, 50]), 60, 2.7).round(1)
        array([30.6, 30.6])
        """
        lost_s: list[Amount] = [self.stop_s / 2] * 2
        if not self.has_fixed_stop:
            to_full_speed = ramp_seconds(self.speed_m_s, self.acceleration_m_s2)
            lost_s = [seconds + to_full_speed for seconds in vertical_seconds(self, altitude, altitude)]
        loads = (parcel_kg, 0.0)
        per_stop = sum(battery_share(self, kg, s, s, altitude) for kg, s in zip(loads, lost_s, strict=True))
        per_km = sum(battery_share(self, kg, 500 / self.speed_m_s, 0, 0) for kg in loads)
        return np.asarray(np.maximum(0, 1 - stops * per_stop) / per_km)

    def __str__(self) -> str:
        if self.has_fixed_stop:
            stop = f"{self.stop_s:g} s a stop"
        else:
            stop = f"climbs at {self.climb_m_s:g} m/s and descends at {self.descent_m_s:g} m/s"
        battery = f"{self.endurance_min:.4g} min, {self.reserve:.0%} reserve"
        return f"{self.name}: {self.speed_m_s:g} m/s, {battery}, {stop}"

    def _repr_html_(self) -> str:
        figures = [
            (name, f"{value:.5g}{' (derived)' if name in self.derived else ''}")
            for name in _figure_names()
            if (value := getattr(self, name)) is not None
        ]
        return html_summary("Drone", [("name", self.name), *figures])

    def _check_figures(self) -> None:
        if not isinstance(self.name, str):
            raise InputError(f"The drone's name is {self.name!r}. Give it as text, in quotes.")
        for name in _figure_names():
            if (value := getattr(self, name)) is None and getattr(Drone, name) is None:
                continue
            is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
            if name in _TEMPERATURES:
                if not is_number:
                    raise InputError(f"The drone's {name} is {value!r}. Give a number of degrees Celsius.")
            elif not is_number or value < 0 or (value == 0 and name not in _MAY_BE_ZERO):
                least = "from 0" if name in _MAY_BE_ZERO else "above 0"
                raise InputError(f"The drone's {name} is {value!r}. Give a number {least}.")
            object.__setattr__(self, name, float(value))
        if self.reserve >= 1:
            raise InputError(f"The drone's reserve is {self.reserve:g}. Give a share below 1: 0.2 for 20%.")

    def _check_temperatures(self) -> None:
        coldest, hottest = self.min_temperature_c, self.max_temperature_c
        if coldest is not None and hottest is not None and coldest >= hottest:
            raise InputError(
                f"The drone's min_temperature_c of {coldest:g} is not below its max_temperature_c of "
                f"{hottest:g}. Give the coldest and the hottest air in which it may fly."
            )

    def _derive(self, name: str, value: Amount) -> None:
        """Supply a figure that was not given, and remember that it was not."""
        if getattr(self, name) is None:
            self.derived[name] = round(float(value), 6)
            object.__setattr__(self, name, self.derived[name])

    def _borrow_from_the_matrice(self) -> None:
        self._derive("battery_wh", _MATRICE_BATTERY_WH)
        self._derive("max_wind_m_s", _MATRICE_WIND_M_S)
        for name, value in MATRICE_SIZE_AND_LIMITS.items():
            self._derive(name, max(value, self.speed_m_s) if name == "top_speed_m_s" else value)
        # Whoever states the minutes of a flight or of a stop expects the battery to be counted in minutes.
        if all(getattr(self, name) is None for name in (*_ENDURANCES, "stop_s")):
            self._derive("mass_kg", _MATRICE_MASS_KG)

    def _derive_endurances(self) -> None:
        """Complete the flight times and the hovering times, each loaded and empty, from those given."""
        for time, distance in (("endurance_min", "range_km"), ("empty_endurance_min", "empty_range_km")):
            if (km := getattr(self, distance)) is not None:
                minutes = km * 1000 / self.speed_m_s / 60
                if minutes < (getattr(self, time) or math.inf):
                    object.__setattr__(self, time, None)
                    self._derive(time, minutes)
        pairs = (("endurance_min", "empty_endurance_min"), ("hover_min", "empty_hover_min"))
        stated = [(getattr(self, loaded), getattr(self, empty)) for loaded, empty in pairs]
        ratio = self._empty_to_loaded(stated)
        if stated[0] == (None, None):
            stated[0] = stated[1] if any(stated[1]) else (_MATRICE_ENDURANCE_MIN, None)
        for (loaded, empty), (loaded_min, empty_min) in zip(pairs, stated, strict=True):
            if loaded_min or empty_min:
                self._derive(loaded, loaded_min or empty_min / ratio)
                self._derive(empty, empty_min or loaded_min * ratio)

    def _empty_to_loaded(self, stated: list[tuple[float | None, float | None]]) -> float:
        """Find how many times longer a battery lasts empty, from pairs of (loaded, empty) minutes."""
        ratios = [empty / loaded for loaded, empty in stated if loaded and empty]
        if min(ratios, default=1) < 1:
            raise InputError(
                "The drone's figures have it fly or hover longer with its payload than without. Give the "
                "figures without a parcel under the names that begin with empty_."
            )
        if ratios:
            return ratios[0]
        if self.mass_kg is not None:
            return float((1 + self.payload_kg / self.mass_kg) ** MASS_EXPONENT)
        if any(empty for _, empty in stated):
            raise InputError(
                "The drone has a flight or hovering time without a parcel, but nothing says how much a "
                "parcel shortens it. Give mass_kg too, or the same time with the full payload."
            )
        return 1.0


def _figure_names() -> list[str]:
    return [figure.name for figure in fields(Drone) if figure.name not in ("name", "derived")]
