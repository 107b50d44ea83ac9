"""The power that a drone draws, by its mass and the phase of flight, calibrated on its stated endurance."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from emgrid_geo.base.arrays import Floats
from emgrid_geo.flight.kinematics import Amount

if TYPE_CHECKING:
    from emgrid_geo.flight.drone import Drone

MASS_EXPONENT = 1.5
"""By momentum theory, the power of a rotor grows with this power of the weight that it carries."""
_GRAVITY_M_S2 = 9.81


def relative_power(drone: Drone, parcel_kg: Amount) -> tuple[Amount, Amount]:
    """Give the power in cruise and in hover, as multiples of the power in cruise with the full payload.

    Hovering is never taken to be cheaper than cruising, which errs on the safe side.
    """
    empty_min = drone.empty_endurance_min or drone.endurance_min
    cruise = _between(drone, parcel_kg, drone.endurance_min / empty_min, 1.0)
    if drone.hover_min is None or drone.empty_hover_min is None:
        return cruise, cruise
    empty, loaded = drone.endurance_min / drone.empty_hover_min, drone.endurance_min / drone.hover_min
    return cruise, np.maximum(cruise, _between(drone, parcel_kg, empty, loaded))


def battery_share(
    drone: Drone, parcel_kg: Amount, seconds: Amount, hover_s: Amount, climb_m: Amount
) -> Floats:
    """Work out the share of one charge, down to the reserve, that a flight uses.

    Parameters
    ----------
    drone : Drone
        The aircraft.
    parcel_kg : float or array of float
        What it carries.
    seconds : float or array of float
        The whole time in the air.
    hover_s : float or array of float
        The part of that time that is not spent at cruising speed.
    climb_m : float or array of float
        The sum of all climbs. Each costs its potential energy, and descending gives none of it back.

    Returns
    -------
    array of float
        The share, where 1 is all that may be used.
    """
    cruise, hover = relative_power(drone, parcel_kg)
    extra = (hover - cruise) * hover_s / drone.usable_s
    if drone.mass_kg is not None and drone.usable_wh is not None:
        extra = extra + (drone.mass_kg + parcel_kg) * _GRAVITY_M_S2 * climb_m / (3600 * drone.usable_wh)
    return np.asarray(cruise * seconds / drone.usable_s + extra)


def _between(drone: Drone, parcel_kg: Amount, empty: float, loaded: float) -> Amount:
    """Interpolate a power between its two stated values: as a power law of the mass, if that is known."""
    if empty == loaded:
        return loaded
    if drone.mass_kg is None:
        return empty + (loaded - empty) * parcel_kg / drone.payload_kg
    position = np.log1p(parcel_kg / drone.mass_kg) / np.log1p(drone.payload_kg / drone.mass_kg)
    return np.asarray(empty * (loaded / empty) ** position)
