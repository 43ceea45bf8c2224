from statistics import median

import numpy as np
import pytest

from prognoser.learning.series import running_median

VALUES = [5.0, 1.0, 9.0, 2.0, 7.0]


@pytest.mark.parametrize(
    ("ends", "padded"),
    [("reflect", [9, 1, *VALUES, 2, 9]), ("symmetric", [1, 5, *VALUES, 7, 2]), ("edge", [5, 5, *VALUES, 7, 7])],
)
def test_a_running_median_goes_on_past_the_ends(ends, padded):
    assert running_median(np.array(VALUES), 5, ends).tolist() == [median(padded[k : k + 5]) for k in range(5)]


@pytest.mark.parametrize("ends", ["reflect", "symmetric", "edge"])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_running_median_may_be_wider_than_its_values(ends, count):
    assert running_median(np.full(count, 3.7), 7, ends).tolist() == [3.7] * count
