"""A clean log whose every value is known, and ways to write it."""

from dataclasses import dataclass

import numpy as np

from prognoser.logs import LogOptions, read_log

HEADER = "time_s,voltage_v,current_a"


@dataclass(frozen=True)
class Table:
    time_s: np.ndarray
    voltage_v: np.ndarray
    current_a: np.ndarray

    def rows(self):
        return list(zip(self.time_s.tolist(), self.voltage_v.tolist(), self.current_a.tolist(), strict=True))

    def text(self, header=HEADER, row=lambda t, v, i: f"{t:.0f},{v},{i}"):
        return "".join(f"{line}\n" for line in [header, *(row(*values) for values in self.rows())] if line is not None)

    def then(self, other, gap_s=10.0):
        times = other.time_s - other.time_s[0] + self.time_s[-1] + gap_s
        return Table(
            np.r_[self.time_s, times], *(np.r_[getattr(self, n), getattr(other, n)] for n in HEADER.split(",")[1:])
        )


def cell(current_a, start_soc=1.0, step_s=10.0):
    """A 2 Ah cell of 50 mΩ, whose voltage falls steeply when nearly empty, read to the mV."""
    current_a = np.asarray(current_a, float)
    soc = start_soc - np.r_[0, np.cumsum(current_a[:-1])] * step_s / 7200
    voltage_v = 3.45 + 0.75 * soc - 0.6 * np.exp(-25 * soc) - 0.05 * current_a
    return Table(step_s * np.arange(len(soc)), voltage_v.round(3), current_a)


def rest(voltage_v, rows):
    return Table(10.0 * np.arange(rows), np.full(rows, voltage_v), np.zeros(rows))


# Three rows of rest, then an hour of a load that steps and regenerates, to under 3.1 V.
CLEAN = cell(np.r_[0, 0, 0, np.tile([2.25, 2.25, 3.5, 3.5, 1.25, -0.75], 60)])
STEADY = cell(np.full(360, 2.0))
CHARGE = cell(np.full(360, -2.0), start_soc=0.0)


def write(folder, content, name="log.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(folder, content, **options):
    return read_log(write(folder, content), LogOptions(**options))


def assert_same(log, table=CLEAN, start_s=0.0, within_s=0.0):
    np.testing.assert_allclose(log.time_s, table.time_s + start_s, rtol=0, atol=within_s)
    np.testing.assert_array_equal(log.voltage_v, table.voltage_v)
    np.testing.assert_array_equal(log.current_a, table.current_a)


def noted(log, text):
    return any(text in note for note in log.notes)
