"""A QGroundControl `.plan` and a `QGC WPL 110` file for each delivery that is safe to write one for."""

from emgrid_geo.export.missions.writing import check_autopilot, write_missions

__all__ = ["check_autopilot", "write_missions"]
