"""The architecture of both stages' heads: a dense layer, dilated residual convolutions over time, and an output."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

WIDTH = 192
_TAPS = 3


class TemporalConvNet(nn.Module):
    """A temporal convolutional network (TCN) with batch normalisation.

    `aligned_tap` is the tap that an output frame is aligned with: the last makes the network causal, and the middle one
    lets it look ahead too. The inputs are standardised by the statistics of `sample`.
    """

    def __init__(
        self, sample: Tensor, outputs: int, dilations: Sequence[int], aligned_tap: int, dropout: float
    ) -> None:
        super().__init__()
        self.mean, self.spread = sample.mean(0), sample.std(0) + 0.05
        self._dilations, self._aligned_tap, self._dropout = dilations, aligned_tap, dropout
        inputs = len(self.mean), *[_TAPS * WIDTH] * len(dilations)
        self.layers = nn.ModuleList(nn.Linear(count, WIDTH) for count in inputs)
        self.norms = nn.ModuleList(nn.BatchNorm1d(WIDTH) for _ in self.layers)
        self.out = nn.Linear(WIDTH, outputs)

    def forward(self, inputs: Tensor) -> Tensor:
        return self.out(self.hidden(inputs))

    def hidden(self, inputs: Tensor) -> Tensor:
        """Map (batch, frames, values) to (batch, frames - 2 * sum(dilations), WIDTH)."""
        x = self._batch_norm(0, self.layers[0]((inputs - self.mean) / self.spread)).relu()
        for i, dilation in enumerate(self._dilations, 1):
            kept = x * functional.dropout(torch.ones(len(x), 1, WIDTH, dtype=x.dtype), self._dropout, self.training)
            taps = [slice(tap * dilation, x.shape[1] - (_TAPS - 1 - tap) * dilation) for tap in range(_TAPS)]
            mixed = self.layers[i](torch.cat([kept[:, tap] for tap in taps], 2))
            x = (self._batch_norm(i, mixed) + x[:, taps[self._aligned_tap]]).relu()
        return x

    @torch.no_grad()
    def folded(self) -> list[tuple[Any, Any]]:
        """Return the matrix and bias of each hidden layer, with its batch norm and its skip connection folded in."""
        layers = []
        norm: Any
        for i, (layer, norm) in enumerate(zip(self.layers, self.norms, strict=True)):
            weight, bias = (layer.weight, layer.bias) if i else self._first_layer()
            gain = norm.weight / (norm.running_var + norm.eps).sqrt()
            matrix = (weight * gain[:, None]).T.numpy()
            if i:
                matrix[self._aligned_tap * WIDTH :][:WIDTH] += np.eye(WIDTH)
            layers.append((matrix, ((bias - norm.running_mean) * gain + norm.bias).numpy()))
        return layers

    def _first_layer(self) -> tuple[Tensor, Tensor]:
        """Return the first layer's weight and bias, with the standardisation of the input folded in."""
        weight = self.layers[0].weight / self.spread
        return weight, self.layers[0].bias - weight @ self.mean

    def _batch_norm(self, layer: int, x: Tensor) -> Tensor:
        return self.norms[layer](x.flatten(0, 1)).view(x.shape)
