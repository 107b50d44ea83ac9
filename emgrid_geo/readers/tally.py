"""Count what a reader leaves out, and say so in one form for all readers."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice

from emgrid_geo.base.record import warn
from emgrid_geo.base.text import counted

OUTSIDE = "outside the area"
"""A reason that is no fault of the source, whose name is therefore left unsaid."""

_MOST_LABELS = 10


@dataclass
class _Entry:
    noun: str
    remedy: str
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

    Examples
    --------
    >>> tally = Tally("shops.csv", "customer", label="line")
    >>> tally.add("without coordinates", 2, labels=[6, 14])
    >>> tally.counts, tally.phrases()
    ({'without coordinates': 2}, ['2 customers without coordinates (lines 6, 14 of shops.csv)'])
    """

    def __init__(self, source: str, noun: str, *, label: str = "") -> None:
        self.source, self._noun, self._label = source, noun, label
        self._entries: dict[str, _Entry] = {}

    def add(
        self,
        reason: str,
        count: float = 1,
        *,
        labels: Iterable[object] = (),
        noun: str = "",
        remedy: str = "",
    ) -> None:
        """Count more things as left out. The `reason` follows the noun, as in "without an outline"."""
        if count:
            entry = self._entries.setdefault(reason, _Entry(noun or self._noun, remedy))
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
            warn(f"Left out {self._phrase(reason, entry)}. {entry.remedy}".strip())

    def _phrase(self, reason: str, entry: _Entry) -> str:
        things = counted(entry.count, entry.noun, "people" if entry.noun == "person" else None)
        if not entry.labels:
            return f"{things} {reason}" + f" (in {self.source})" * (reason != OUTSIDE)
        labels = ", ".join(entry.labels) + ", ..." * (entry.count > len(entry.labels))
        kind = self._label and f"{self._label}{'s' * (entry.count > 1)} "
        return f"{things} {reason} ({kind}{labels} of {self.source})"
