"""Keeping to one battery's rows, where a table has several."""

import numpy as np

from prognoser.learning.log import LogError
from prognoser.learning.series import Mask
from prognoser.logs.dialects import field_name
from prognoser.logs.source import LogFile, choose
from prognoser.logs.table import Cells

# More values than this in a column make it a counter or a measurement, whatever its name.
MOST_BATTERIES = 64


def rows_of_battery(ids: Cells | None, file: LogFile) -> Mask | None:
    """The rows of the chosen battery, by the column that names each row's. None if all rows are of one."""
    wanted = file.options.instance
    if ids is None:
        if wanted is not None:
            raise LogError(
                "--instance is given, but no column is named Instance, Inst or battery; give --instance-column"
            )
        return None
    found = _distinct(ids)
    if wanted is None and (len(found) < 2 or (not file.options.instance_column and _is_measurement(ids, found))):
        return None
    chosen = choose("batteries", found, wanted, "--instance")
    file.notes.append(f"battery: the rows where {ids.name} is {chosen}")
    return np.asarray(ids.texts == chosen)


def refuse_interleaved(labels: Cells) -> None:
    """Refuse samples whose device or serial number goes back and forth. Packs that follow each other are discharges."""
    found = _distinct(labels)
    named = labels.texts[np.isin(labels.texts, found)] if 1 < len(found) <= MOST_BATTERIES else labels.texts[:0]
    if np.count_nonzero(named[1:] != named[:-1]) > max(2 * len(found), len(named) / 10):
        raise LogError(
            f"{labels.name} goes back and forth between {' and '.join(name[:40] for name in found[:2])}, as if between "
            f"batteries; give --instance-column {labels.name} and --instance, "
            "or --instance-column none if it is one battery"
        )


def _distinct(ids: Cells) -> list[str]:
    # A header repeated further down is no battery.
    return sorted(set(ids.texts.tolist()) - {"", ids.name.strip('"')})


def _is_measurement(ids: Cells, found: list[str]) -> bool:
    """Whether the column counts rows, or is a bare `battery` that holds a voltage or a falling percentage."""
    if len(found) > MOST_BATTERIES:
        return True
    if field_name(ids.name) != "battery":
        return False
    if any("." in text or "%" in text for text in found):
        return True
    steps = np.diff([int(text) for text in ids.texts.tolist() if text.isdecimal() and len(text) <= 3])
    return len(found) > 4 and bool(np.count_nonzero(steps == -1) > 0.8 * np.count_nonzero(steps))
