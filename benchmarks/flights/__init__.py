"""Fly the missions in the autopilots' own simulators: `make fly`."""
