"""The body of a refusal, and what other schemas share."""

from prognoser.schema import Schema

# The largest whole number that every JSON reader keeps exactly.
LARGEST_COUNT = 2**53


class Detail(Schema):
    field: str
    """A dotted path into the body, or a parameter's name."""
    message: str


class Problem(Schema):
    code: str
    """For programs; it does not change between releases."""
    message: str
    details: list[Detail]


class Error(Schema):
    """Why a request was refused."""

    error: Problem
