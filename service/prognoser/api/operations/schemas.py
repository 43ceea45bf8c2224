"""Bodies of the replies to probes."""

from pydantic import Field

from prognoser.schema import Schema


class Probe(Schema):
    status: str
    version: str = Field(description="The service's release.")
