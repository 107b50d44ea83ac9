"""The words beside a map, which the web page and the figure share."""

from __future__ import annotations

from emgrid_geo.base.viewable import Viewable
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene.marks import Scene

_LEADING_FACTS = 5


def split_facts(result: Viewable, scene: Scene) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
    """Part a result's facts into the answer and the details. Route checks are drawn, so they are a detail."""
    facts = result.facts()
    answer = [fact for fact in facts[:_LEADING_FACTS] if not (scene.checks and fact[0] == "Route checks")]
    return answer, [fact for fact in facts if fact not in answer]


def check_counts(scene: Scene) -> list[tuple[str, str]]:
    """Put the count of each route check in words, with its colour."""
    return [
        (f"{count:,} {'in conflict' if check == 'conflict' else check}", palette.CHECKS[check])
        for check, count in scene.checks.items()
    ]
