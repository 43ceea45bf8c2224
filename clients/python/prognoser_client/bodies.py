"""Request bodies: JSON from plain or NumPy values, and samples in batches that the service will take."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from prognoser_client.errors import InvalidRequestError

Json = Mapping[str, Any]

# Well under the service's limits, so that a retry is cheap and one request never takes long.
BATCH_SAMPLES = 5000
BATCH_BYTES = 2**20


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"a {type(value).__name__} cannot be sent as JSON")


_ENCODER = json.JSONEncoder(separators=(",", ":"), default=_plain)


def encode(body: Any) -> str:
    try:
        return _ENCODER.encode(body)
    except (TypeError, ValueError) as error:
        raise InvalidRequestError(str(error)) from None


def batches(samples: Json | Iterable[Json]) -> Iterator[tuple[int, str]]:
    """JSON arrays of the samples, in order, each with the index of its first."""
    batch: list[str] = []
    first = size = 0
    for index, sample in enumerate([samples] if isinstance(samples, Mapping) else samples):
        text = _encode_sample(sample)
        if batch and (len(batch) == BATCH_SAMPLES or size + len(text) > BATCH_BYTES):
            yield first, f"[{','.join(batch)}]"
            batch, first, size = [], index, 0
        batch.append(text)
        size += len(text) + 1
    if batch:
        yield first, f"[{','.join(batch)}]"


def _encode_sample(sample: Json) -> str:
    """NaN is not JSON, and in a sample it means unknown, so it goes as null."""
    text = encode(sample)
    if "NaN" not in text:
        return text
    return encode(json.loads(text, parse_constant=lambda name: None if math.isnan(float(name)) else float(name)))
