import gc
import pickle
import tracemalloc

import pytest

from prognoser.prognosis import predict
from tests.circuit import battery, discharge, normal, track

STEPS = 2000
LOADS = [
    {"kind": "segments", "segments": [{"duration_s": 1 + k / 7, "power_w": normal(5, 0)} for k in range(STEPS)]},
    {"kind": "waypoints", "legs": [{"distance_m": 1 + k / 7, "speed_mps": 2, "current_a": 2} for k in range(STEPS)]},
]


@pytest.mark.parametrize("load", LOADS, ids=["segments", "waypoints"])
def test_a_compact_battery_is_the_same_battery_in_little_memory(load):
    whole = battery(load=load)
    whole.compact()
    tracemalloc.start()
    compact = battery(load=load).compact()
    gc.collect()
    held_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    # Unpacked, a step takes over 600 bytes.
    assert held_bytes < 200 * STEPS
    assert compact.config == whole.config and whole.config == compact.config
    assert compact.config != battery(load=load | {name: load[name][::-1] for name in load if name != "kind"}).config
    assert compact.config.model_dump_json() == whole.config.model_dump_json()
    assert pickle.loads(pickle.dumps(compact.config)) == whole.config
    tracker, _ = track(whole, discharge(range(20), 1.0))
    assert predict(compact.with_changes(), tracker) == predict(compact, tracker) == predict(whole, tracker)
