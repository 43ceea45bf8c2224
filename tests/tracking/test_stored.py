"""A stored tracker opens after fields or states were added or dropped, with no reader written for the change."""

import math

import numpy as np
import pytest

from prognoser.prognosis import Tracker
from prognoser.tracking import stored
from tests.circuit import battery, discharge, track


@pytest.fixture(scope="module")
def tracker():
    return track(battery(), discharge(np.arange(300), 2.0))[0]


def changed(records, part, drop, add):
    """The records as an earlier release would have had them: with one field of `part` missing and one more."""
    kept = [name for name in records.dtype[part].names if name != drop]
    inner = np.dtype([(add, "<f8"), *((name, records.dtype[part][name]) for name in kept)], align=True)
    fields = [(name, inner if name == part else records.dtype[name]) for name in reversed(records.dtype.names)]
    old = np.zeros(1, np.dtype(fields, align=True))
    for name in records.dtype.names:
        for field in kept if name == part else records.dtype[name].names:
            old[name][field] = records[name][field]
    return old


def test_fields_are_found_by_name_and_a_new_one_has_its_first_value(tracker):
    arrays, labels = stored.unpack(tracker.to_bytes())
    arrays["run"] = changed(arrays["run"], "start", drop="highest_soc", add="since_removed")
    opened = Tracker.from_bytes(stored.pack(arrays, labels))
    assert math.isnan(opened.run.start.highest_soc)
    opened.run.start.highest_soc = tracker.run.start.highest_soc
    assert opened.to_bytes() == tracker.to_bytes()


def test_a_new_state_starts_at_rest_and_the_others_keep_their_estimates(tracker):
    arrays, labels = stored.unpack(tracker.to_bytes())
    names = battery().cell.state_names
    kept = [place for place, name in enumerate(names) if name != "resistance"]
    arrays |= {"means": tracker.all_means[..., kept], "covariances": tracker.all_covariances[..., kept, :][..., kept]}
    opened = Tracker.from_bytes(stored.pack(arrays, tuple(name for name in labels if name != "resistance")))
    assert opened.means[0, names.index("resistance")] == 1
    assert not opened.covariances[0, names.index("resistance")].any()
    assert (opened.all_means[..., kept] == arrays["means"]).all()
    assert (opened.all_covariances[..., kept, :][..., kept] == arrays["covariances"]).all()


def test_a_tracker_from_a_newer_release_is_refused(tracker):
    with pytest.raises(ValueError, match="newer prognoser"):
        Tracker.from_bytes(bytes([stored.VERSION + 1]) + tracker.to_bytes()[1:])
