"""Confidence intervals for the difference between two recipes, by a paired bootstrap over the trials' words."""

from collections.abc import Callable, Sequence

import numpy as np

from kwsd.evaluate.measures import Outcomes
from kwsd.kernels.arrays import Floats

_RESAMPLES = 1000

Statistic = Callable[[Floats], float]  # It maps how often each keyword was drawn to a figure.


def figure_of_merit(outcomes: Outcomes, names: Sequence[str]) -> Statistic:
    """Return `Outcomes.figure_of_merit` as a function of the weights of the keywords with these names."""
    number, hours = {name: i for i, name in enumerate(names)}, np.array([outcomes.hours[name] for name in names])
    alarms, calls = sorted(outcomes.alarms, key=lambda alarm: -alarm.confidence), outcomes.select("own")
    alarm_of, call_of = (np.array([number[each.keyword] for each in rows], int) for rows in (alarms, calls))
    ranked, confidences = np.array([*(alarm.confidence for alarm in alarms), 0.0]), outcomes.confidences("own")

    def statistic(weights: Floats) -> float:
        allowed = (np.arange(1, 11) * (weights @ hours)).astype(int)
        thresholds = ranked[weights[alarm_of].cumsum().searchsorted(allowed, "right")]
        return 100 * float(np.average((confidences[:, None] > thresholds).mean(axis=1), weights=weights[call_of]))

    return statistic


def others_accepted(outcomes: Outcomes, names: Sequence[str], condition: str, detection_level: float) -> Statistic:
    """Return the per cent of other words accepted where that per cent of the calls are, as such a function."""
    number = {name: i for i, name in enumerate(names)}
    own_of, other_of = (np.array([number[t.keyword] for t in outcomes.select(k, condition)]) for k in ("own", "other"))
    own, other = (outcomes.confidences(kind, condition) for kind in ("own", "other"))

    def statistic(weights: Floats) -> float:
        threshold = np.percentile(own, 100 - detection_level, method="inverted_cdf", weights=weights[own_of])
        return 100 * float(np.average(other >= threshold, weights=weights[other_of]))

    return statistic


def difference(first: Statistic, second: Statistic, groups: Sequence[str]) -> tuple[float, float, float]:
    """Return `first` less `second`, and its 95 % interval. Keywords of one group are drawn together."""
    distinct, group_of = np.unique(groups, return_inverse=True)
    draws = np.random.default_rng(0).multinomial(len(distinct), np.ones(len(distinct)) / len(distinct), _RESAMPLES)
    measured, *resampled = (first(w) - second(w) for w in (np.ones(len(groups)), *draws[:, group_of].astype(float)))
    low, high = np.percentile(resampled, [2.5, 97.5])
    return measured, float(low), float(high)
