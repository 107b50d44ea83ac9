"""The words beside a map, which the web page and the figure share."""

from __future__ import annotations

import re
from collections.abc import Iterable

from emgrid_geo.base.notices import Rank, as_notice, in_plain_words
from emgrid_geo.base.viewable import LEADING_FACTS, Viewable
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene.marks import Scene

_FIRST_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")


def split_facts(result: Viewable, scene: Scene) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
    """Part a result's facts into the answer and the details. Route checks are drawn, so they are a detail."""
    facts = result.facts()
    leading = LEADING_FACTS + len(getattr(result, "assessments", ()))
    answer = [fact for fact in facts[:leading] if not (scene.checks and fact[0] == "Route checks")]
    return answer, [fact for fact in facts if fact not in answer]


def decisive_gists(warnings: Iterable[str]) -> list[str]:
    """Give the first sentence of each warning that may change a decision."""
    notices = [notice for notice in map(as_notice, warnings) if notice.rank == Rank.DECISIVE]
    return [_FIRST_SENTENCE_END.split(in_plain_words(notice.brief))[0] for notice in notices]


def check_counts(scene: Scene) -> list[tuple[str, str]]:
    """Put the count of each route check in words, with its colour."""
    return [
        (f"{count:,} {'in conflict' if check == 'conflict' else check}", palette.CHECKS[check])
        for check, count in scene.checks.items()
    ]
