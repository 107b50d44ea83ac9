"""Rank warnings by how much they matter, and sum them up for somebody who has to decide."""

from __future__ import annotations

import re
from collections.abc import Iterable
from enum import IntEnum
from typing import Any

from emgrid_geo.base.text import counted
from emgrid_geo.pickles import restore_notice

_SENTENCE_END = re.compile(r"(?<=[.!?])\s+(?=[A-Z`-])")
_FOR_PROGRAMMERS = r"`|(?<![\w-])--[a-z]"
_ASIDE_FOR_PROGRAMMERS = re.compile(rf"\s*\([^()]*(?:{_FOR_PROGRAMMERS})[^()]*\)")
_NAME_IN_CODE = re.compile(r"`([^`]*)`|(?<![\w-])--([a-z][a-z-]*)")


class Rank(IntEnum):
    """How much a warning matters. The first comes first."""

    DECISIVE = 0
    """It may change whether or where to fly: unsafe or unchecked flights, hazards, people left out."""
    NOTABLE = 1
    """Something was guessed, moved or not proven."""
    HOUSEKEEPING = 2
    """It says how the input was tidied, and changes no decision."""


class Notice(str):
    """The text of a warning, with its rank and a `brief` wording that has no list of ids."""

    rank: Rank
    brief: str

    def __new__(cls, text: str, rank: int = Rank.NOTABLE, brief: str | None = None) -> Notice:
        notice = super().__new__(cls, text)
        notice.rank, notice.brief = Rank(rank), str(text) if brief is None else brief
        return notice

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_notice, (str(self), int(self.rank), self.brief)


def as_notice(message: str) -> Notice:
    """Give plain text, as earlier releases stored it, the middle rank."""
    return message if isinstance(message, Notice) else Notice(message)


def ranked(messages: Iterable[str]) -> tuple[str, ...]:
    """List each warning once, the weightiest first, and otherwise in the order in which they arose."""
    return tuple(sorted(dict.fromkeys(messages), key=lambda message: as_notice(message).rank))


def digest(messages: Iterable[str], *, for_print: bool = False) -> list[str]:
    """Word warnings for a reader: the weightiest first, without ids, and the housekeeping in one last line.

    A page `for_print` also leaves out the advice that names flags or arguments.

    >>> tidied = Notice("Left out 2 ways (7, 9).", Rank.HOUSEKEEPING)
    >>> risky = Notice("3 routes are unchecked (see `check`). Try --unknown-heights avoid.", Rank.DECISIVE)
    >>> digest([tidied, risky], for_print=True)
    ['3 routes are unchecked.', 'summary.json has 1 more note on how the input was tidied.']
    """
    notices = [as_notice(message) for message in ranked(messages)]
    lines = [notice.brief for notice in notices if notice.rank != Rank.HOUSEKEEPING]
    if tidied := len(notices) - len(lines):
        lines.append(f"summary.json has {counted(tidied, 'more note')} on how the input was tidied.")
    return [in_plain_words(line) for line in lines] if for_print else lines


def in_plain_words(text: str) -> str:
    """Keep the first sentence and those that name no flag or argument, and spell out any name that is left.

    >>> in_plain_words("`wind_from` has no effect. The air is calm. Give --wind too.")
    'wind from has no effect. The air is calm.'
    """
    first, *rest = _SENTENCE_END.split(_ASIDE_FOR_PROGRAMMERS.sub("", text))
    first = _NAME_IN_CODE.sub(lambda name: re.sub("[_-]", " ", name[1] or name[2] or ""), first)
    return " ".join([first, *(sentence for sentence in rest if not re.search(_FOR_PROGRAMMERS, sentence))])
