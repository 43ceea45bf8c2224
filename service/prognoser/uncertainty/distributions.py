"""The distributions that an uncertain input can have."""

from typing import Annotated, Literal, Self

from pydantic import Discriminator, Tag, model_validator

from prognoser.schema import NonNegative, Number, Positive, Schema

# Further out, a tail's probability is lost to rounding.
MAX_TRUNCATION_STDS = 6.0


class Normal(Schema):
    """A normal distribution; `mean` and `std` are those before any truncation to `min` and `max`."""

    kind: Literal["normal"] = "normal"
    mean: Number
    std: NonNegative
    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _keeps_some_probability(self) -> Self:
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError("min must be less than max")
        reach = MAX_TRUNCATION_STDS * self.std
        if (self.min is not None and self.min > self.mean + reach) or (
            self.max is not None and self.max < self.mean - reach
        ):
            raise ValueError(f"min and max leave nothing within {MAX_TRUNCATION_STDS:g} std of the mean")
        return self


class Lognormal(Schema):
    """A lognormal distribution; `mean` and `std` are the quantity's own, not its logarithm's."""

    kind: Literal["lognormal"] = "lognormal"
    mean: Positive
    std: NonNegative

    @model_validator(mode="after")
    def _spread_is_finite(self) -> Self:
        if self.std > 1000 * self.mean:
            raise ValueError("std must be at most 1,000 times the mean")
        return self


class Uniform(Schema):
    """Equally likely anywhere from `min` to `max`."""

    kind: Literal["uniform"] = "uniform"
    min: Number
    max: Number

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.min > self.max:
            raise ValueError("min must not be more than max")
        return self


def _kind(value: object) -> str | None:
    kind = value.get("kind") if isinstance(value, dict) else getattr(value, "kind", "number")
    return kind if isinstance(kind, str) else None


Distribution = Annotated[
    Annotated[Number, Tag("number")]
    | Annotated[Normal, Tag("normal")]
    | Annotated[Lognormal, Tag("lognormal")]
    | Annotated[Uniform, Tag("uniform")],
    Discriminator(
        _kind,
        custom_error_type="distribution",
        custom_error_message="Give a number, or an object whose kind is normal, lognormal or uniform",
    ),
]
