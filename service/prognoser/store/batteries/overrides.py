"""Configs as JSON, and how a member's own settings lie over its group's."""

from typing import Any

import orjson

from prognoser.battery.config import AlertSettings, BatteryConfig, PredictionSettings, Tolerances
from prognoser.loads.specs import Home
from prognoser.schema import Schema

Json = dict[str, Any]

# These are overridden field by field. Any other field, such as a model or a load, is replaced whole.
SECTIONS: dict[str, type[Schema]] = {
    "prediction": PredictionSettings,
    "tolerances": Tolerances,
    "alerts": AlertSettings,
    "home": Home,
}
# These say what kind of battery it is, and make sense only together with the model.
KIND_FIELDS = ("model", "series", "parallel", "cutoff_v", "tolerances")
# What a group learns from a run depends on these, and on nothing else in the group's config.
LEARNED_UNDER = (*KIND_FIELDS, "cutoff_for_s", "same_pack")


def learning_overrides(own: Json) -> str:
    """The part of a member's own settings that its runs keep, to be learned under for good."""
    return orjson.dumps({name: own[name] for name in LEARNED_UNDER if name in own}).decode()


def overridden(base: Json, overrides: Json) -> Json:
    merged = base | overrides
    for name in SECTIONS:
        if isinstance(base.get(name), dict) and isinstance(overrides.get(name), dict):
            merged[name] = base[name] | overrides[name]
    return merged


def patched(own: Json, patch: Json) -> Json:
    """As in a JSON merge patch, null takes a setting away, so that the group's or the default holds again."""
    merged = overridden(own, patch)
    for name, schema in SECTIONS.items():
        if isinstance(patch.get(name), dict):
            merged[name] = _without_nulled(merged[name], patch[name], schema)
    return _without_nulled(merged, patch, BatteryConfig)


def _without_nulled(fields: Json, patch: Json, schema: type[Schema]) -> Json:
    """A misspelt name stays, so that it is refused."""
    nulled = {name for name, value in patch.items() if value is None and name in schema.model_fields}
    return {name: value for name, value in fields.items() if name not in nulled}


def own_settings(sent: Json, config: Json, group_config: Json) -> Json:
    """What a member keeps of the settings that it was sent, which gave `config`.

    A program that reads a config, changes a field and sends it all back does not mean to stop following the group.
    So of a whole config, only what differs from the group's is kept.
    """
    is_whole = sent.keys() >= BatteryConfig.model_fields.keys()

    def kept(given: Json, checked: Json, inherited: Json) -> Json:
        return {name: checked[name] for name in given if not (is_whole and checked[name] == inherited.get(name))}

    own = kept(sent, config, group_config)
    for name in own.keys() & SECTIONS:
        own[name] = sent[name] and kept(sent[name], config[name], group_config.get(name) or {})
    return dict(sorted((own | {"group": config["group"]}).items()))
