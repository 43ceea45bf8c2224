"""Bodies of the replies to probes."""

from prognoser.schema import Schema


class Probe(Schema):
    status: str
