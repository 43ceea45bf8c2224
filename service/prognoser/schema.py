"""What every layer's inputs share: strict, frozen schemas and one array type."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

# Far beyond any battery, yet small enough that products of inputs stay finite.
LARGEST = 1e12

Number = Annotated[float, Field(strict=True, ge=-LARGEST, le=LARGEST)]
Positive = Annotated[float, Field(strict=True, gt=0, le=LARGEST)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=LARGEST)]


class Schema(BaseModel):
    """A frozen value that refuses unknown fields, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


# For `create_model`, whose classes have no source. pydantic would search long for their docstrings.
WITHOUT_SOURCE = {"use_attribute_docstrings": False}


class ConfigError(ValueError):
    """A well-formed config that cannot be run. `field` is the dotted path of the cause."""

    def __init__(self, field: str, cause: str) -> None:
        super().__init__(f"{field}: {cause}")
        self.field = field
        self.cause = cause
