"""Samples come back from their stored form bit for bit, and hash as the releases hashed them."""

import hashlib
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from prognoser.prognosis import Samples
from prognoser.store.telemetry import codec
from prognoser.store.telemetry.fingerprints import fingerprints_of, log_digest

SHAPES = st.tuples(st.integers(0, 30), st.sampled_from([7, 9]))


def bits(values):
    return np.where(np.isnan(values), np.nan, values).tobytes()


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(arrays(float, SHAPES, elements=st.floats() | st.integers(-(10**5), 10**5).map(lambda n: n / 1000)))
def test_any_doubles_come_back_bit_for_bit(rows):
    found = codec.decode(codec.encode(Samples(rows, {"more": rows[:, 1]})))
    has_cells = not np.isnan(rows[:, 7:]).all()
    assert bits(found.rows) == bits(rows if has_cells else rows[:, :7])
    assert bits(found.extras.get("more", np.full(len(rows), np.nan))) == bits(rows[:, 1])


@pytest.mark.parametrize("as_sent", [lambda mv: mv / 1000, lambda mv: mv * 0.001], ids=["decimal", "multiplied"])
def test_a_noisy_reading_takes_little_more_than_its_entropy(as_sent):
    millivolts = np.random.default_rng(0).integers(15_000, 15_064, 2000)  # Six bits of noise.
    content = codec.encode(Samples.from_columns(1.7e9 + np.arange(2000) / 10, voltage_v=as_sent(millivolts)))
    assert 6 / 8 < len(content) / 2000 < 1.4


def test_a_column_that_is_never_known_takes_no_room():
    samples = Samples.from_columns([0, 1], voltage_v=[4.1, 4.0])
    assert codec.encode(Samples(samples.rows, {"more": np.full(2, np.nan)})) == codec.encode(samples)


def test_hashes_are_those_of_the_released_columns_by_position():
    samples = Samples.from_records([{"time_s": 5.0, "current_a": -0.0, "leg": 2, "cell_voltages_v": [4.0, 3.9]}])
    nan = float("nan")
    by_value, as_sent = (struct.pack("<9d", 5, nan, nan, zero, nan, 2, nan, 4, 3.9) for zero in (0.0, -0.0))
    assert fingerprints_of(samples) == [hashlib.blake2b(by_value, digest_size=8).digest()]
    assert log_digest([samples]) == hashlib.blake2b(as_sent, digest_size=16).hexdigest()
