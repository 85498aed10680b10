"""A linear-chain conditional random field (Lafferty et al., 2001) with two states: outside a word, and inside it."""

import math

import numpy as np

from kwsd.kernels.arrays import Floats
from kwsd.kernels.jit import inlined, kernel

INSIDE, FIRST, LAST = LABELS = range(3)  # A hop can lie in a word, be its first, and be its last.


def forward_backward(scores: Floats, posteriors: Floats) -> float:
    """Fill in the probability of each label at each hop, and return minus the log probability that there is no word.

    Both arrays are (hops, LABELS). The log odds of any set of words, against none, are the sum of its labels' scores.
    """
    return _forward_backward(scores, np.empty(len(scores)), np.empty(len(scores)), posteriors)


@kernel
def _forward_backward(scores: Floats, outside: Floats, inside: Floats, posteriors: Floats) -> float:
    """`outside` and `inside` get the forward sums, up to and with each hop."""
    ended, running = 0.0, -1e30
    for t in range(len(scores)):
        outside[t] = _log_add(ended, running + scores[t - 1, LAST])
        inside[t] = running = _log_add(running, ended + scores[t, FIRST]) + scores[t, INSIDE]
        ended = outside[t]
    total = _log_add(ended, running + scores[-1, LAST])
    next_outside, next_inside = 0.0, -1e30  # the backward sums, from the next hop on
    for t in range(len(scores) - 1, -1, -1):
        stopping = scores[t, LAST] + next_outside
        rest = _log_add(stopping, next_inside)
        posteriors[t, INSIDE] = math.exp(inside[t] + rest - total)
        posteriors[t, LAST] = math.exp(inside[t] + stopping - total)
        if t + 1 < len(scores):
            next_outside = _log_add(next_outside, scores[t + 1, FIRST] + next_inside)
        next_inside = rest + scores[t, INSIDE]
        posteriors[t, FIRST] = math.exp((outside[t - 1] if t else 0.0) + scores[t, FIRST] + next_inside - total)
    return total


@inlined
def _log_add(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))
