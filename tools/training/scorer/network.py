"""A trainable, batched copy of the scorer, with the constraints that make it monotone."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from kwsd.spot.verify.measurements import ByState, Overall, VerifierByState
from kwsd.spot.verify.scorer import STATE_CONTEXT, Measurements

# The score cannot fall as the first kind of measurement rises, nor rise with the second. The others are free.
RISING = {
    "score", "first_stage_score", "verifier_score", "verifier_cosine", "worst_frame",
    "phoneme_ratio", "phoneme_overlap",
}  # fmt: skip
FALLING = {"skipped", "snr_db", "same_speaker"}

_STATE_WIDTH, _CHANNELS, _HIDDEN = 16, 4, 12  # These were set by hand.


class Batch(NamedTuple):
    """The measurements of some candidates, whose states are joined end to end."""

    by_state: Tensor  # (states, values)
    lengths: Tensor
    overall: Tensor

    @classmethod
    def of(cls, measured: Sequence[Measurements]) -> "Batch":
        by_state, overall = zip(*measured, strict=True)
        lengths = torch.tensor(list(map(len, by_state)))
        return cls(torch.tensor(np.concatenate(by_state)), lengths, torch.tensor(np.array(overall)))

    def select(self, rows: Tensor) -> "Batch":
        lengths = self.lengths[rows]
        shifts = (self.lengths.cumsum(0)[rows] - lengths.cumsum(0)).repeat_interleave(lengths)
        return Batch(self.by_state[torch.arange(len(shifts)) + shifts], lengths, self.overall[rows])


class _MonotoneLinear(nn.Module):
    """A linear layer on standardised inputs, whose weights have the sign given for each input, or any sign for 0."""

    def __init__(self, signs: Tensor, mean: Tensor, spread: Tensor, outputs: int) -> None:
        super().__init__()
        self._signs, self._mean, self._spread = signs[:, None], mean, spread[:, None]
        scale = torch.where(self._signs == 0, 0.5 * len(signs) ** -0.5, 2 / (signs != 0).sum())
        self.weight = nn.Parameter(torch.randn(len(signs), outputs) * scale)
        self.bias = nn.Parameter(torch.randn(outputs) * 0.5)

    def forward(self, x: Tensor) -> Tensor:
        matrix, bias = self.folded()
        return x @ matrix + bias

    def folded(self) -> tuple[Tensor, Tensor]:
        matrix = torch.where(self._signs == 0, self.weight, self._signs * self.weight.abs()) / self._spread
        return matrix, self.bias - self._mean @ matrix


class ScorerNetwork(nn.Module):
    """Gives the log odds that each candidate is a call. The inputs are standardised by the statistics of `sample`."""

    def __init__(self, sample: Batch) -> None:
        super().__init__()
        by_state = _describe((*ByState._fields, *VerifierByState._fields)[: sample.by_state.shape[1]], sample.by_state)
        summary = torch.cat([_rising(2 * _CHANNELS), _describe(Overall._fields, sample.overall)], 1)
        inputs = (
            by_state,
            _rising((2 * STATE_CONTEXT + 1) * _STATE_WIDTH),
            summary,
            torch.cat([_rising(_HIDDEN), summary], 1),
        )
        self.layers = nn.ModuleList(
            _MonotoneLinear(signs, mean, spread, outputs)
            for (signs, mean, spread), outputs in zip(inputs, (_STATE_WIDTH, _CHANNELS, _HIDDEN, 1), strict=True)
        )

    def forward(self, batch: Batch) -> Tensor:
        first, convolution, hidden, out = self.layers
        states, last = first(batch.by_state).tanh(), batch.lengths.cumsum(0) - 1
        limits = [limit.repeat_interleave(batch.lengths) for limit in (last + 1 - batch.lengths, last)]
        taps = [(torch.arange(len(states)) + step).clip(*limits) for step in range(-STATE_CONTEXT, STATE_CONTEXT + 1)]
        syllables = convolution(states.index_select(0, torch.stack(taps, 1).flatten()).view(len(states), -1))
        pooled = [torch.segment_reduce(syllables, how, lengths=batch.lengths) for how in ("mean", "min")]
        summary = torch.cat([*pooled, batch.overall], 1)
        return out(torch.cat([hidden(summary).tanh(), summary], 1))[:, 0]


@torch.no_grad()
def stacked_layers(networks: Sequence[ScorerNetwork]) -> dict[str, Any]:
    """Return the networks' layers as `Scorer` takes them: (networks, inputs, outputs) and (networks, 1, outputs)."""
    modules: Any = zip(*(network.layers for network in networks), strict=True)
    arrays: dict[str, Any] = {}
    for i, layers in enumerate(modules):
        matrices, biases = map(torch.stack, zip(*(layer.folded() for layer in layers), strict=True))
        arrays |= {f"{i}.matrix": matrices.numpy(), f"{i}.bias": biases[:, None].numpy()}
    return arrays


def _describe(names: Sequence[str], values: Tensor) -> Tensor:
    """Return a row each for the inputs' signs, their means and their spreads."""
    signs = torch.tensor([float(name in RISING) - float(name in FALLING) for name in names])
    return torch.stack([signs, values.mean(0), values.std(0).clip(0.01)])


def _rising(count: int) -> Tensor:
    return torch.tensor([[1.0], [0.0], [1.0]]).expand(3, count)
