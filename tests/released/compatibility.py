"""Whether what was released is still there. Each function yields what would break a program written against it."""

import math
from itertools import takewhile

_LOWER_LIMITS = ("minimum", "exclusiveMinimum", "minItems", "minLength")
_UPPER_LIMITS = ("maximum", "exclusiveMaximum", "maxItems", "maxLength")


def differences(old, new, where=""):
    """Where JSON `new` does not hold all of `old`. An object may have gained fields."""
    if isinstance(old, dict) and isinstance(new, dict):
        for name, value in old.items():
            yield from differences(value, new.get(name, "<absent>"), f"{where}.{name}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{where}.{index}")
    elif old != new:
        yield f"{where}: {old!r} became {new!r}"


def call_breaks(old, new):
    """Between two lists of parameters from `surface.python`, where `*name` is one that goes by keyword only."""
    positional = list(takewhile(lambda parameter: not parameter.startswith("*"), old))
    for before, after in zip(positional, [*new, *[""] * len(positional)], strict=False):
        if not _still_takes(before, after):
            yield f"{before} is no longer in its place"
    for before in old[len(positional) :]:
        if not any(_still_takes(before.lstrip("*"), after.lstrip("*")) for after in new):
            yield f"{before} is gone or has another default"
    known = {parameter.lstrip("*") for parameter in old}
    yield from (f"{after} is now required" for after in new if "=" not in after and after.lstrip("*") not in known)


def _still_takes(before, after):
    """A default may appear, but not change."""
    return before in (after, after.partition("=")[0])


class Wire:
    """Two results of `surface.wire`. Schemas are compared by their shape, since their names are on no wire."""

    def __init__(self, old, new):
        self._old, self._new = old, new

    def breaks(self):
        for route, old in self._old["routes"].items():
            if new := self._new["routes"].get(route):
                yield from self._request_breaks(route, old, new)
                for status, reply in old["responses"].items():
                    yield from self._content_breaks(f"{route} {status}", reply, new["responses"].get(status), False)
            else:
                yield f"{route} is gone"

    def _request_breaks(self, route, old, new):
        before, after = ({each["name"]: each for each in side.get("parameters", ())} for side in (old, new))
        before["body"], after["body"] = old.get("requestBody", {}), new.get("requestBody", {})
        for name, part in after.items():
            if part.get("required") and not before.get(name, {}).get("required"):
                yield f"{route}: {name} is now required"
        yield from self._content_breaks(f"{route} body", before.pop("body"), after["body"], True)
        for name, parameter in before.items():
            yield from self._breaks(f"{route} {name}", parameter["schema"], after.get(name, {}).get("schema"), True)

    def _content_breaks(self, where, old, new, is_request):
        if new is None:
            yield f"{where} is gone"
            return
        for kind, content in old.get("content", {}).items():
            today = new.get("content", {}).get(kind, {}).get("schema")
            yield from self._breaks(where, content["schema"], today, is_request)

    def _breaks(self, where, old, new, is_request):
        if new is None:
            yield f"{where} is gone"
            return
        before, after = _forms(old, self._old["schemas"]), _forms(new, self._new["schemas"])
        if is_request and "default" in old:
            yield from differences(old["default"], new.get("default"), f"{where} default")
        if not is_request and {"type": "null"} in after and {"type": "null"} not in before:
            yield f"{where} can now be null"
        for form in before:
            yield from min((list(self._form_breaks(where, form, other, is_request)) for other in after), key=len)

    def _form_breaks(self, where, old, new, is_request):
        if old.get("type") != new.get("type"):
            yield f"{where} is no longer of type {old.get('type')}"
        if (allowed := _values(new)) and not (_values(old) and _values(old) <= allowed):
            yield f"{where} lost values"
        before, after = set(old.get("required", ())), set(new.get("required", ()))
        if changed := after - before if is_request else before - after:
            yield f"{where}: {sorted(changed)} changed between required and optional"
        if is_request and _is_stricter(old, new):
            yield f"{where} has stricter limits"
        for name, field in old.get("properties", {}).items():
            yield from self._breaks(f"{where}.{name}", field, new.get("properties", {}).get(name), is_request)
        for key in ("items", "additionalProperties"):
            if isinstance(old.get(key), dict):
                yield from self._breaks(f"{where}.*", old[key], new.get(key), is_request)


def _forms(schema, named):
    """The alternatives of a schema, with references followed."""
    if "$ref" in schema:
        return _forms(named[schema["$ref"].rpartition("/")[2]], named)
    options = schema.get("anyOf") or schema.get("oneOf")
    return [form for option in options for form in _forms(option, named)] if options else [schema]


def _values(schema):
    return {schema["const"]} if "const" in schema else set(schema.get("enum", ()))


def _is_stricter(old, new):
    return (
        any(new.get(name, -math.inf) > old.get(name, -math.inf) for name in _LOWER_LIMITS)
        or any(new.get(name, math.inf) < old.get(name, math.inf) for name in _UPPER_LIMITS)
        or new.get("pattern") not in (None, old.get("pattern"))
    )
