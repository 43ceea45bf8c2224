"""Telling rows of samples from headers, and from the summaries that cyclers and spreadsheets put among them."""

import re
from collections import Counter
from dataclasses import dataclass
from enum import Enum
from functools import lru_cache

# A number, perhaps with its unit; or a date or a time of day.
VALUE = re.compile(r"[-+−('=\"]*[.,]?\d[\d.,:/'’+\-Ee]*(\s\d{3}[\d.,]*)*[)\"]?\s?[^\W\d]{0,3}|.{0,30}\d:\d\d.{0,22}")
NO_READING = re.compile(r"|[-–—?.]+|n/?a|n\.a\.|-?nan|null|none|nil|missing|#[\w/]+[!?]?", re.IGNORECASE)
SUMMARY_LABEL = re.compile(
    r"(?:\w+ ){0,2}(?:(?:sub|grand )?totals?|sum|summary|summe|average|avg|mean|median|min(?:imum)?|max(?:imum)?)[.:]?",
    re.IGNORECASE,
)
LONGEST_VALUE = 63
# A row is judged by this many of its cells, which keeps a very wide file quick.
JUDGED_CELLS = 200
SHAPING_ROWS = 100


class Kind(Enum):
    BLANK = "blank"
    NUMBER = "number"
    CLOCK = "clock"
    WORD = "word"


def value_count(cells: list[str]) -> int:
    return sum(1 for cell in cells[:JUDGED_CELLS] if len(cell) <= LONGEST_VALUE and VALUE.fullmatch(cell.strip()))


@lru_cache(maxsize=1024)
def _kind(cell: str) -> Kind:
    if NO_READING.fullmatch(cell.strip()):
        return Kind.BLANK
    return Kind.WORD if not value_count([cell]) else Kind.CLOCK if ":" in cell else Kind.NUMBER


@dataclass(frozen=True)
class SampleShape:
    """What a table's samples look like, as most of its first rows show."""

    kinds: dict[int, Kind]
    """By column. One that is blank is listed only if it has no name, since a named one may fill in later."""
    first_filled: int
    last_filled: int
    labels: frozenset[str]
    """Words that start most rows, and so mark no summary whatever they say."""

    @classmethod
    def of(cls, head: list[list[str]], names: list[str]) -> "SampleShape":
        rows = [cells[:JUDGED_CELLS] for cells in head[:SHAPING_ROWS]]
        kinds = {}
        for column in range(max(map(len, rows))):
            counts = Counter(_kind(cells[column]) if column < len(cells) else Kind.BLANK for cells in rows)
            kind, count = counts.most_common(1)[0]
            if count > len(rows) / 2 and not (kind is Kind.BLANK and any(names[column : column + 1])):
                kinds[column] = kind
        filled = [column for column, kind in kinds.items() if kind is not Kind.BLANK] or [0]
        starts = Counter(cells[0] for cells in rows)
        return cls(kinds, filled[0], filled[-1], frozenset(s for s, count in starts.items() if count > len(rows) / 2))

    def is_summary(self, cells: list[str]) -> bool:
        """Whether the row is labelled as a total, or has other columns than the samples do."""
        label = cells[0]
        if label[:1].isalpha() and label not in self.labels and SUMMARY_LABEL.fullmatch(label.strip()):
            return True
        # Nearly all rows start and end where the samples do, and need no closer look.
        if len(cells) > self.last_filled and cells[self.last_filled] and not any(cells[: self.first_filled]):
            return False
        misfits = [
            (usual, kind)
            for column, usual in self.kinds.items()
            if column < len(cells) and (kind := _kind(cells[column])) not in {usual, Kind.BLANK}
        ]
        # A failing logger writes words for several readings at once, so those count as one. A header has no values.
        words_for_numbers = misfits.count((Kind.NUMBER, Kind.WORD))
        return len(misfits) - max(words_for_numbers - 1, 0) >= 2 and value_count(cells) >= 2
