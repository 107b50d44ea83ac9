"""The note for the pilot: every step before a flight, what the missions assume, and what a failsafe does."""

from __future__ import annotations

import textwrap

from emgrid_geo.export.missions.fences import MOST_FENCE_POINTS, NEAR_M
from emgrid_geo.export.missions.items import PX4_FASTEST_M_S, Autopilot
from emgrid_geo.export.missions.parameters import ARDUPILOT_FILE, ARDUPILOT_RENAMED_FILE, PX4_FILE
from emgrid_geo.export.missions.straight_return import StraightReturn
from emgrid_geo.flight.conditions import FlightConditions

_WIDTH = 100
_LAST_STEPS = (
    "Upload the delivery's .plan file, both its mission and its fence. The fence may be empty, and must "
    "still be uploaded to replace the last one. A .waypoints file holds the mission alone.",
    "Put the drone on the depot itself, on its roof if it has one. Load the parcel and close the gripper.",
)
_STEPS = {
    "ardupilot": (
        f"Load {ARDUPILOT_FILE} into Copter 4.6, or {ARDUPILOT_RENAMED_FILE} into Copter 4.7, which "
        "renamed some parameters. Compare the values with your aircraft's first.",
        "Assign the gripper's servo output: set its SERVOn_FUNCTION to 28.",
        "Reboot the autopilot. Without a reboot the gripper stays off, and the parcel comes home with no "
        "warning. Then load the file once more, in case your ground station skipped GRIP_TYPE.",
        *_LAST_STEPS,
        "Arm, and start the mission. With an open gripper the drop is skipped.",
    ),
    "px4": (
        f"Load {PX4_FILE} into PX4 1.14 to 1.16. Later versions lack PD_GRIPPER_EN and do not need it. "
        "Compare the values with your aircraft's first.",
        "Assign the function Gripper to the gripper's output.",
        "Reboot the autopilot. Without a reboot the gripper stays off.",
        *_LAST_STEPS,
        "Arm, and start the mission. The drone lands at the drop and stays armed on the ground.",
    ),
}


def short_note(over_terrain: bool) -> str:
    """Say in a line what every mission file must say of itself."""
    ground = "follow the plan's terrain" if over_terrain else "flat ground is assumed"
    return f"Read README.txt before you fly. Heights are above the take-off point, and {ground}."


def readme(
    conditions: FlightConditions,
    autopilot: Autopilot,
    over_terrain: bool,
    return_height_m: int,
    returns: dict[int, StraightReturn],
) -> str:
    """Write the note for the pilot. `returns` has an entry for each depot that has missions."""
    opening = (
        "Missions like these have been flown in the autopilot's simulator, but never in the air. Check each "
        "in your ground station. index.csv says how well each route was checked, and why any delivery has "
        "no mission. Before a flight:"
    )
    steps = "\n".join(
        textwrap.fill(f"{number}. {step}", _WIDTH, subsequent_indent="   ", break_on_hyphens=False)
        for number, step in enumerate(_STEPS[autopilot], 1)
    )
    paragraphs = [
        "Heights are above the take-off point, and follow the terrain that the plan was given."
        if over_terrain
        else "Heights are above the take-off point, and flat ground is assumed: the plan had no terrain. "
        "Where the ground rises, the drone flies lower than planned, or into it.",
        _on_speeds(conditions, autopilot),
        f"Fences: each .plan file holds the closed zones within {NEAR_M:g} m of its route or of the way "
        "home. Buildings are not fenced, and neither are zones that the route passes under or over. A "
        f"Pixhawk stores about {MOST_FENCE_POINTS} fence points, and the column `fence` of index.csv says "
        "whether each fits.",
        _on_failsafes(autopilot),
        *(_on_return(depot, way, return_height_m) for depot, way in returns.items()),
    ]
    filled = [textwrap.fill(text, _WIDTH, break_on_hyphens=False) for text in (opening, *paragraphs)]
    return "\n\n".join([filled[0], steps, *filled[1:]]) + "\n"


def _on_speeds(conditions: FlightConditions, autopilot: Autopilot) -> str:
    drone = conditions.drone
    text = f"The speeds are those of the {drone.name} in calm air."
    if conditions.wind:
        text = (
            f"The speeds over the ground are those of the {drone.name} in a wind of {conditions.wind:g} m/s "
            f"from {conditions.wind_from:g} degrees. In any other wind, plan again."
        )
    if drone.has_fixed_stop:
        text += f" The plan allows a fixed {drone.stop_s:g} s for each stop, which these missions may exceed."
    if autopilot == "px4":
        text += " The plan's times are ArduCopter's. PX4 is slower at corners, so allow a fifth more."
    if autopilot == "px4" and drone.speed_m_s + conditions.wind > PX4_FASTEST_M_S:
        text += f" PX4 flies {PX4_FASTEST_M_S:g} m/s over the ground at most, so it may take longer."
    return text


def _on_failsafes(autopilot: Autopilot) -> str:
    if autopilot == "px4":
        return (
            "Failsafe: with RTL_TYPE 2, a return keeps to the checked route. It flies the rest of the "
            "mission, by way of the drop, and keeps the parcel. So take off only with enough battery for the "
            "whole flight. At a fence the drone holds. Any other RTL_TYPE flies straight home, as below."
        )
    return (
        "Failsafe: when the radio or the ground station is lost or the battery is low, the drone joins the "
        "mission's own way back, and so keeps to the checked route. Once it feels for the ground, it "
        "delivers first. On a critical battery it lands where it is, and after a fence breach it retraces "
        "its path. "
        "Set the battery's thresholds yourself, with enough left for the way back. To call the drone home, "
        "choose the mode Auto RTL. The plain RTL mode flies straight home, as below."
    )


def _on_return(depot: int, way: StraightReturn, height_m: int) -> str:
    sentences = [
        f"Depot {depot}: a straight return flies {height_m} m above the take-off point, which clears the "
        "ground and the known obstacles."
    ]
    if way.above_ceiling_m:
        sentences.append(f"That breaks the ceiling by up to {way.above_ceiling_m} m.")
    if way.zones:
        sentences.append(f"It may enter these zones, and no fence stops it in time: {'; '.join(way.zones)}.")
    if way.meets_unknown_height:
        sentences.append("Obstacles of unknown height may stand in the way, and be taller.")
    if not way.is_safe:
        sentences.append("Do not use it.")
    return " ".join(sentences)
