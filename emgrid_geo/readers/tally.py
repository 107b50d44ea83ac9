"""Count what a reader leaves out, and say so in one form for all readers."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import islice

from emgrid_geo.base.notices import Rank
from emgrid_geo.base.record import warn
from emgrid_geo.base.text import counted

OUTSIDE = "outside the area"
"""A reason that is no fault of the source, whose name is therefore left unsaid."""

_MOST_LABELS = 10


@dataclass
class _Entry:
    noun: str
    remedy: str
    rank: Rank
    count: int = 0
    labels: list[str] = field(default_factory=list)


class Tally:
    """What was left out of one source, by reason.

    Parameters
    ----------
    source : str
        The name of the file, or words such as "the customers".
    noun : str
        What the source holds, in the singular.
    label : str, optional
        What the labels given to `add` are, such as "line" or "way".
    rank : Rank, optional
        How much the loss matters. One reason may have a rank of its own.

    Examples
    --------
    >>> tally = Tally("shops.csv", "customer", label="line")
    >>> tally.add("without coordinates", 2, labels=[6, 14])
    >>> tally.counts, tally.phrases()
    ({'without coordinates': 2}, ['2 customers without coordinates (lines 6, 14 of shops.csv)'])
    """

    def __init__(self, source: str, noun: str, *, label: str = "", rank: Rank = Rank.NOTABLE) -> None:
        self.source, self._noun, self._label, self._rank = source, noun, label, rank
        self._entries: dict[str, _Entry] = {}

    def add(
        self,
        reason: str,
        count: float = 1,
        *,
        labels: Iterable[object] = (),
        noun: str = "",
        remedy: str = "",
        rank: Rank | None = None,
    ) -> None:
        """Count more things as left out. The `reason` follows the noun, as in "without an outline"."""
        if count:
            rank = self._rank if rank is None else rank
            entry = self._entries.setdefault(reason, _Entry(noun or self._noun, remedy, rank))
            entry.count += round(count)
            entry.labels += map(str, islice(labels, _MOST_LABELS - len(entry.labels)))

    @property
    def counts(self) -> dict[str, int]:
        """How many were left out for each reason."""
        return {reason: entry.count for reason, entry in self._entries.items()}

    def phrases(self) -> list[str]:
        """Put each reason into words, with its count and its first few labels."""
        return [self._phrase(reason, entry) for reason, entry in self._entries.items()]

    def report(self) -> None:
        """Issue one warning for each reason."""
        for reason, entry in self._entries.items():
            full, brief = (
                f"Left out {self._phrase(reason, each)}. {entry.remedy}".strip()
                for each in (entry, replace(entry, labels=[]))
            )
            warn(full, entry.rank, brief=brief)

    def _phrase(self, reason: str, entry: _Entry) -> str:
        things = counted(entry.count, entry.noun, "people" if entry.noun == "person" else None)
        if not entry.labels:
            return f"{things} {reason}" if reason == OUTSIDE else f"{things} {reason} (in {self.source})"
        labels = [*entry.labels, "..."] if entry.count > len(entry.labels) else entry.labels
        kind = f"{self._label}s" if self._label and entry.count > 1 else self._label
        return f"{things} {reason} ({f'{kind} ' if kind else ''}{', '.join(labels)} of {self.source})"
