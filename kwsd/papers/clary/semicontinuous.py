"""A left-to-right HMM whose states mix one shared codebook of Gaussians, trained by Baum-Welch."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kwsd.kernels.jit import kernel

Doubles = NDArray[np.float64]

_VARIANCE_FLOOR = 0.4  # This share of the data's variance was set by hand: three takes cannot support less.
_WEIGHT_FLOOR = 1e-4


class SemiContinuous(NamedTuple):
    """The parameters of a semi-continuous HMM."""

    transitions: Doubles  # (states, states), upper triangular
    mixtures: Doubles  # (states, Gaussians)
    means: Doubles  # (Gaussians, dimensions)
    variances: Doubles

    def densities(self, frames: Doubles) -> tuple[Doubles, Doubles]:
        """Return (frames, Gaussians) relative to each frame's maximum, to avoid underflow, and that maximum's log."""
        precisions = 1 / self.variances
        constants = (np.log(2 * np.pi * self.variances) + self.means**2 * precisions).sum(axis=1)
        logs = frames @ (self.means * precisions).T - (frames**2 @ precisions.T + constants) / 2
        return np.exp(logs - logs.max(axis=1, keepdims=True)), logs.max(axis=1)

    def score(self, frames: Doubles) -> float:
        """Return the mean log likelihood per frame."""
        densities, log_maxima = self.densities(frames)
        return float((np.log(_forward(densities @ self.mixtures.T, self.transitions)[1]) + log_maxima).mean())


def train(examples: Sequence[Doubles], states: int = 5, gaussians: int = 64, rounds: int = 6) -> SemiContinuous:
    frames = np.concatenate(examples)
    means, nearest = k_means(frames, gaussians)
    # Starting each state on its fifth of the word does better than the paper's random start.
    part = np.concatenate([np.arange(len(example)) * states // len(example) for example in examples])
    mixtures = np.ones((states, gaussians)) / gaussians
    np.add.at(mixtures, (part, nearest), 1)
    transitions = np.triu(0.1 ** np.abs(np.subtract.outer(range(states), range(states))))
    variances = np.tile(frames.var(axis=0), (gaussians, 1))
    model = SemiContinuous(_unit_sum(transitions), _unit_sum(mixtures), means, variances)
    for _ in range(rounds):
        model = reestimate(model, examples)
    return model


def reestimate(model: SemiContinuous, examples: Sequence[Doubles]) -> SemiContinuous:
    """Run one round of Baum-Welch."""
    moves, mixtures, shares = np.triu(np.full_like(model.transitions, 1e-6)), np.zeros_like(model.mixtures), []
    for example in examples:
        densities, _ = model.densities(example)
        emissions = densities @ model.mixtures.T
        forward, scales = _forward(emissions, model.transitions)
        _fill_backward(emissions, model.transitions, scales, backward := np.ones(emissions.shape))
        moves += model.transitions * (forward[:-1].T @ (emissions * backward / scales[:, None])[1:])
        occupancy = forward * backward / emissions
        mixtures += model.mixtures * (occupancy.T @ densities)
        shares.append(densities * (occupancy @ model.mixtures))
    frames, share = np.concatenate(examples), _unit_sum(np.concatenate(shares).T + 1e-9)
    means = share @ frames
    variances = np.maximum(share @ frames**2 - means**2, _VARIANCE_FLOOR * frames.var(axis=0) + 1e-6)
    return SemiContinuous(_unit_sum(moves), _unit_sum(_unit_sum(mixtures + 1e-9) + _WEIGHT_FLOOR), means, variances)


def k_means(points: Doubles, count: int, rounds: int = 8) -> tuple[Doubles, NDArray[np.int64]]:
    """Return the k-means centres, and the index of the nearest centre to each point."""
    centres = points[np.linspace(0, len(points) - 1, count).astype(int)]
    for _ in range(rounds):
        nearest = (points @ centres.T - np.square(centres).sum(axis=1) / 2).argmax(axis=1)
        totals = centres * 1e-3
        np.add.at(totals, nearest, points)
        centres = totals / (np.bincount(nearest, minlength=count)[:, None] + 1e-3)
    return centres, nearest


def _unit_sum(matrix: Doubles) -> Doubles:
    return matrix / matrix.sum(axis=1, keepdims=True)


def _forward(emissions: Doubles, transitions: Doubles) -> tuple[Doubles, Doubles]:
    """Return the forward variables, scaled to a sum of 1 in each frame, and the scale factors."""
    forward, scales = np.zeros(emissions.shape), np.zeros(len(emissions))
    _fill_forward(emissions, transitions, forward, scales)
    return forward, scales


@kernel
def _fill_forward(emissions: Doubles, transitions: Doubles, forward: Doubles, scales: Doubles) -> None:
    for t in range(len(emissions)):
        for state in range(len(transitions)):
            arriving = 1.0 if t == 0 and state == 0 else 0.0
            for earlier in range(state + 1 if t else 0):
                arriving += forward[t - 1, earlier] * transitions[earlier, state]
            forward[t, state] = arriving * emissions[t, state]
            scales[t] += forward[t, state]
        for state in range(len(transitions)):
            forward[t, state] /= scales[t]


@kernel
def _fill_backward(emissions: Doubles, transitions: Doubles, scales: Doubles, backward: Doubles) -> None:
    for t in range(len(emissions) - 2, -1, -1):
        for state in range(len(transitions)):
            total = 0.0
            for later in range(state, len(transitions)):
                total += transitions[state, later] * emissions[t + 1, later] * backward[t + 1, later]
            backward[t, state] = min(total / scales[t + 1], 1e100)
