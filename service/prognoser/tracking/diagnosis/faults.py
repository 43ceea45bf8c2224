"""The faults that diagnosis looks for, and what each means to a user. `symptoms.py` gathers the evidence for them.

The evidence for each is a CUSUM (Page 1954) with a ceiling, of what each sample says for it or against it:

    g ← min(max(g + evidence, 0), SURE)
"""

from typing import NamedTuple

from prognoser.compiled.compiling import inlined
from prognoser.compiled.records import Record

# The evidence at which a fault counts as present, in samples that speak for it. Sensors glitch in bursts, so it takes
# several.
SURE = 5.0


class Suspicion(Record):
    evidence: float
    is_present: bool
    """It turns on once the evidence is sure and off once none is left, so that a warning does not flap."""
    was_present: bool


class Faults(Record):
    have_changed: bool
    """Whether a fault has come or gone since the last snapshot."""
    clock_went_back: Suspicion
    frozen_voltage: Suspicion
    dead_current: Suspicion
    missing_voltage: Suspicion
    wrong_sign: Suspicion
    impossible_voltage: Suspicion
    overfull: Suspicion
    overdrawn: Suspicion
    odd_load: Suspicion
    absurd_state: Suspicion
    misfit: Suspicion
    overcounted: Suspicion
    two_batteries: Suspicion
    two_senders: Suspicion
    loose_tap: Suspicion
    no_such_leg: Suspicion
    off_plan: Suspicion


class Meaning(NamedTuple):
    code: str
    """The warning's code. Where several faults of one code are present, the first speaks for them."""
    message: str
    """A format string. `notices.py` gives the values."""
    is_blinding: bool = False
    """Whether the filter has nothing left to go by, so that predictions are unknown and not merely distrusted."""


_CHECK_MODEL = ". Do not trust the bounds: check the model, series, parallel and the units sent."

MEANINGS = {
    "clock_went_back": Meaning(
        "clock_went_back",
        "The latest samples are older than the newest, at {time_s:.12g} s, and were not filtered. "
        "If the sender's clock restarted or wrapped, start a new run.",
        is_blinding=True,
    ),
    "frozen_voltage": Meaning(
        "readings_frozen",
        "The voltage has not changed at all while charge was drawn. Check the sensor, and whatever relays it.",
        is_blinding=True,
    ),
    "dead_current": Meaning(
        "load_not_measured",
        "The voltage keeps falling while the load reads about zero. Check the current sensor.",
        is_blinding=True,
    ),
    "missing_voltage": Meaning(
        "voltage_missing",
        "Much charge was drawn since the last usable voltage, so the bounds rest on counting it. Check the sensor.",
    ),
    "wrong_sign": Meaning(
        "current_sign_suspect",
        'The voltage falls while the battery seems to charge. Set discharge_sign to "{other_sign}".',
    ),
    "two_batteries": Meaning(
        "two_batteries", "The voltage goes to and fro between two levels. Send each battery under an id of its own."
    ),
    "two_senders": Meaning(
        "two_batteries", "The same moments keep coming with two voltages. Send each battery under an id of its own."
    ),
    "loose_tap": Meaning(
        "cell_tap_suspect",
        "One cell reads high and its neighbour as much too low, so both are taken at their mean, and a weak one would "
        "not show. Check the sense wire between them.",
    ),
    "no_such_leg": Meaning(
        "plan_not_followed", "The samples name leg {leg:.0f}, which this route lacks. A new route counts from 0 again."
    ),
    "off_plan": Meaning(
        "plan_not_followed", "The load has been {ratio:.0%} of the plan's. Send the plan that the vehicle is on."
    ),
    "impossible_voltage": Meaning(
        "model_mismatch", "The voltage is impossible for a connected pack of {full_v:.3g} V when full" + _CHECK_MODEL
    ),
    "overfull": Meaning("model_mismatch", "The voltage has been higher than the model's when full" + _CHECK_MODEL),
    "overdrawn": Meaning(
        "model_mismatch", "The voltage at the start was an empty battery's, yet the battery goes on" + _CHECK_MODEL
    ),
    "odd_load": Meaning(
        "model_mismatch", "The load is more than such a battery could carry, as if it were in mA or mW" + _CHECK_MODEL
    ),
    "overcounted": Meaning(
        "model_mismatch",
        "Over twice as much charge was counted as the voltage shows to be gone, as if the current were scaled wrongly"
        + _CHECK_MODEL,
    ),
    "absurd_state": Meaning("model_mismatch", "{absurdity}" + _CHECK_MODEL),
    "misfit": Meaning("model_mismatch", "The voltage keeps missing the model's" + _CHECK_MODEL),
}


@inlined
def weigh(faults: Faults, suspicion: Suspicion, evidence: float) -> None:
    """Add evidence for a fault, or against it if negative. A fault that shows in most samples adds up, too."""
    suspicion.evidence = min(max(suspicion.evidence + evidence, 0.0), SURE)
    is_present = suspicion.evidence >= SURE or (suspicion.is_present and suspicion.evidence > 0)
    faults.have_changed |= is_present != suspicion.is_present
    suspicion.is_present = is_present
    suspicion.was_present |= is_present


@inlined
def vote(faults: Faults, suspicion: Suspicion, is_seen: bool) -> None:
    """One sample speaks for the fault or against it."""
    weigh(faults, suspicion, 1.0 if is_seen else -1.0)


@inlined
def settle(faults: Faults, suspicion: Suspicion, is_present: bool) -> None:
    """The matter is beyond doubt, one way or the other."""
    weigh(faults, suspicion, SURE if is_present else -SURE)
