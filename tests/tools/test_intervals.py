"""The bootstrap intervals of the papers' comparison."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kwsd.evaluate.measures import Outcomes, Trial
from kwsd.events import Detection
from tools.measure.papers import intervals

NAMES = [f"word{i}" for i in range(12)]


def outcomes(seed, gain=0.0):
    rng = np.random.default_rng(seed)
    trials = [Trial(name, "quiet", "own", gain + rng.uniform(0.3, 1.3), 0, 0) for name in NAMES for _ in range(30)]
    alarms = [Detection(name, rng.random(), 0, 0, 0) for name in NAMES for _ in range(40)]
    return Outcomes(trials, alarms, dict.fromkeys(NAMES, 2.0))


@settings(max_examples=10)
@given(st.integers(0, 999), st.integers(1, len(NAMES)))
def test_the_weighted_figure_of_merit_is_that_of_the_keywords_drawn(seed, count):
    weights = (np.arange(len(NAMES)) < count).astype(float)
    expected = outcomes(seed).of(NAMES[:count]).figure_of_merit()
    assert intervals.figure_of_merit(outcomes(seed), NAMES)(weights) == pytest.approx(expected)


def test_most_intervals_hold_zero_for_equal_recipes_and_none_for_a_better_one():
    def holds_zero(seed, gain):
        first, second = (intervals.figure_of_merit(each, NAMES) for each in (outcomes(seed, gain), outcomes(seed + 1)))
        measured, low, high = intervals.difference(first, second, NAMES)
        assert low < measured < high
        return low < 0 < high

    assert sum(holds_zero(seed, 0) for seed in range(0, 20, 2)) >= 8
    assert not holds_zero(2, 0.2)
