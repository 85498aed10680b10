"""A trainable, batched copy of the verifier embedding, in which each matrix has a low-rank update (LoRA, Hu et al.)."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from kwsd.features.encoder import HEADS, WIDTH, Encoder, rotary_positions
from kwsd.features.verifier_embedding import HEAD_CONTEXT, PERIOD, TAPPED_LAYERS, resampling_weights
from kwsd.kernels.arrays import Seconds
from kwsd.kernels.quantised import Quantised
from kwsd.store import moonshine
from tools.training.common.export import layer_arrays
from tools.training.common.fitting import mixed_precision

# These were set by hand.
_RANK = 32
_RATE_SCALE = 0.2  # the updates' learning rate, as a share of the heads'


@functools.cache
def base_encoder() -> Encoder:
    """Return the pretrained Moonshine encoder, without the LoRA adapter that the second stage merges in."""
    return Encoder(moonshine.weights())


class _LoraLinear(nn.Module):
    """A frozen linear layer with a trainable low-rank update."""

    def __init__(self, matrix: Any, bias: Any) -> None:
        super().__init__()
        self.matrix, self.bias = torch.tensor(matrix).float(), torch.tensor(bias).float()
        inputs, outputs = self.matrix.shape
        self.down = nn.Parameter(torch.randn(inputs, _RANK) / inputs**0.5)
        self.up = nn.Parameter(torch.zeros(_RANK, outputs))
        self.scale = _RATE_SCALE * float(self.matrix.std()) * inputs**0.5

    def forward(self, x: Tensor) -> Tensor:
        return torch.addmm(self.bias, x.flatten(0, -2), self.merged()).unflatten(0, x.shape[:-1])

    def merged(self) -> Tensor:
        return torch.addmm(self.matrix, self.down, self.up, alpha=self.scale)


class StudentEncoder(nn.Module):
    """The encoder's transformer layers. Until it is trained, it equals the pretrained encoder."""

    def __init__(self) -> None:
        super().__init__()
        layers = base_encoder().layers
        self.layers = nn.ModuleList(
            nn.ModuleDict(
                {
                    name: _LoraLinear(x.matrix(), x.bias)
                    for name, x in layer._asdict().items()
                    if isinstance(x, Quantised)
                }
            )
            for layer in layers
        )
        self._gains = [(torch.tensor(x.attention_gain), torch.tensor(x.widening_gain)) for x in layers]

    def forward(self, convolved: Tensor, times: Seconds) -> Tensor:
        """Map the convolutions' output, (clips, frames, WIDTH), to the head's input at `times` and around them."""
        clips, frames, _ = convolved.shape
        x, rotations, outputs = convolved.float(), torch.tensor(rotary_positions(frames)), []
        around = times[0] + np.arange(-HEAD_CONTEXT, len(times) + HEAD_CONTEXT) * PERIOD
        layer: Any
        with mixed_precision():
            for layer, (attention_gain, widening_gain) in zip(self.layers, self._gains, strict=True):
                normalised = functional.layer_norm(x, [WIDTH], attention_gain)
                parts = (layer[name](normalised).view(clips, frames, HEADS, -1) for name in ("query", "key", "value"))
                x = x + layer["attended"](_attention(*parts, rotations=rotations).reshape(x.shape))
                wide = layer["widening"](functional.layer_norm(x, [WIDTH], widening_gain))
                outputs.append(x := x + layer["narrowing"](functional.gelu(wide)))
            tapped = torch.cat([functional.layer_norm(outputs[i], [WIDTH]) for i in TAPPED_LAYERS], 2)
            return torch.tensor(resampling_weights(frames, around)) @ tapped

    @torch.no_grad()
    def adapter(self) -> dict[str, Any]:
        """Return the updates' factors in the form that `Encoder.with_lora` takes."""
        return {
            f"{name}.{half}": factor.half().numpy()
            for name, module in self.layers.named_modules()
            if isinstance(module, _LoraLinear)
            for half, factor in {"down": module.down, "up": module.up * module.scale}.items()
        }


class StudentHead(nn.Module):
    """The verifier's head. Until it is trained, it equals the head whose arrays it is given."""

    def __init__(self, head: Mapping[str, Any]) -> None:
        super().__init__()
        self.layers = nn.ModuleList(
            _LoraLinear(head[f"{i}.matrix"], head[f"{i}.bias"]) for i in range(HEAD_CONTEXT + 2)
        )

    def forward(self, encoded: Tensor) -> Tensor:
        first, *convolutions, last = self.layers
        with mixed_precision():
            x = first(encoded).relu()
            for layer in convolutions:
                x = layer(torch.cat([x[:, :-2], x[:, 1:-1], x[:, 2:]], 2)).relu()
            return last(torch.cat([x, encoded[:, HEAD_CONTEXT:-HEAD_CONTEXT].to(x.dtype)], 2)).float()

    @torch.no_grad()
    def arrays(self) -> dict[str, Any]:
        layers: Any = self.layers
        return layer_arrays([(layer.merged().numpy(), layer.bias.numpy()) for layer in layers])


@torch.no_grad()
def scale_updates(module: nn.Module, factor: float) -> None:
    for layer in module.modules():
        if isinstance(layer, _LoraLinear):
            layer.up *= factor


def _attention(*parts: Tensor, rotations: Tensor) -> Tensor:
    query, key, value = parts
    query, key = (
        torch.view_as_real(torch.view_as_complex(x.float().unflatten(3, (-1, 2))) * rotations).flatten(3)
        for x in (query, key)
    )
    with torch.autocast("cpu", enabled=False):
        heads = (x.float().transpose(1, 2) for x in (query, key, value))
        return functional.scaled_dot_product_attention(*heads).transpose(1, 2)
