"""Positions and paths, on made-up messages."""

import math
from itertools import pairwise
from types import SimpleNamespace as Fields

import numpy as np
import pytest

from prognoser_client.ros.motion import Motion


def pose(x, y, frame="map"):
    return Fields(header=Fields(frame_id=frame), pose=Fields(pose=Fields(position=Fields(x=x, y=y, z=0.0))))


def path(*corners, frame="map"):
    """With a point every 5 cm, as a planner gives it."""
    legs = [np.linspace(a, b, round(20 * math.dist(a, b)) + 1) for a, b in pairwise(corners)]
    return Fields(header=Fields(frame_id=frame), poses=[pose(*xy).pose for leg in legs for xy in leg.tolist()])


def fix(status, latitude, altitude):
    return Fields(status=Fields(status=status), latitude=latitude, longitude=8.0, altitude=altitude)


@pytest.fixture
def step():
    """Move the robot, perhaps with a new path, and give the corners of any route that is then sent."""
    motion = Motion((warnings := []).append)

    def take(x, y, new=None, boot=0):
        motion.hear_pose(pose(x, y), 0)
        if new:
            motion.hear_path(new)
        return [load and [(p["east_m"], p["north_m"]) for p in load["points"]] for _, load in motion.changes(boot)]

    take.warnings = warnings
    return take


def test_a_position_goes_with_one_sample_and_only_while_it_is_fresh():
    motion = Motion(print)
    motion.hear_pose(pose(1.0, 2.0), 10)
    assert (motion.take(11), motion.take(11.1)) == ({"east_m": 1, "north_m": 2, "up_m": 0}, {})
    motion.hear_on_job(Fields(data=False))
    motion.hear_pose(pose(1.0, 2.0), 10)
    motion.hear_pose(pose(math.nan, 2.0), 12.9)
    assert motion.take(13) == {"on_job": False}


@pytest.mark.parametrize(
    ("message", "sent"),
    [
        (fix(0, 47.0, 500.0), {"latitude_deg": 47, "longitude_deg": 8, "altitude_m": 500}),
        (fix(2, 47.0, math.nan), {"latitude_deg": 47, "longitude_deg": 8}),
        (fix(-1, 47.0, 500.0), {}),
        (fix(0, math.nan, 500.0), {}),
    ],
)
def test_a_fix_gives_what_it_knows(message, sent):
    motion = Motion(print)
    motion.hear_fix(message, 0)
    assert motion.take(0) == sent


def test_a_path_is_sent_as_its_corners_and_again_only_when_it_differs(step):
    assert step(0, 0, path((0, 0), (20, 0), (20, 10))) == [[(0, 0), (20, 0), (20, 10)]]
    assert step(5, 0.3, path((5, 0.3), (20, 0), (20, 10))) == []
    assert step(9, 0, path((9, 0), (2, 0), (20, 0), (20, 10))) == [[(9, 0), (2, 0), (20, 0), (20, 10)]]
    assert step(9, 0, path((9, 0), (20, 10))) == [[(9, 0), (20, 10)]]
    assert step(9, 0, path()) == [None]


def test_a_loop_is_over_only_once_it_has_been_driven(step):
    step(0, 0, path((0, 0), (10, 0), (10, 10), (0, 0)))
    assert [step(*place) for place in [(0.1, 0), (10, 0), (10, 10), (0.2, 0.2), (0, 0)]] == [[], [], [], [None], []]


def test_a_new_run_or_a_path_in_another_frame_takes_the_route_away(step):
    for ending in ({"boot": 1}, {"new": path((0, 0), (5, 5), frame="odom"), "boot": 1}):
        assert step(0, 0, path((0, 0), (20, 0)), boot=ending["boot"] * ("new" in ending))
        assert step(1, 0, **ending) == [None]
    assert step.warnings == ["the path is left out: it is in the frame 'odom', and the position in 'map'"]
