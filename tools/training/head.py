"""Step 3: the head, which maps the inner layers to frames that match when the same word is said.

It learns four outputs at once, on both hearings of each scene:
  sounds   which triphone state is spoken, whoever speaks;
  moments  which frame of the mild hearing a frame of the harsh one is, which needs no labels and no English;
  voice    who speaks;
  google   what the whole embedding network makes of the mild hearing, which it learnt from far more voices.
"""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from kwsd.features.neural import DILATIONS, VOICE
from kwsd.store import shipped
from tools.training.fitting import fit
from tools.training.pairs import FRAMES, INNER, Pairs
from tools.training.scenes import PAUSE

OUTPUTS = {"sounds": 72, "moments": 48, "voice": VOICE, "google": 48}
CONTEXT = 2 * sum(DILATIONS)  # frames that an output needs before it

_LOSS_WEIGHTS = {"sounds": 1.0, "moments": 0.5, "voice": 0.1, "google": 2.0}
_WIDTH, _DROPOUT = 192, 0.1
_STEPS, _BATCH, _CROP = 8400, 16, 112


class Head(nn.Module):
    def __init__(self, sample: Tensor) -> None:
        super().__init__()
        self.mean, self.spread = sample.mean(0), sample.std(0) + 0.05
        self.layers = nn.ModuleList(nn.Linear(inputs, _WIDTH) for inputs in (INNER, *[3 * _WIDTH] * len(DILATIONS)))
        self.norms = nn.ModuleList(nn.BatchNorm1d(_WIDTH) for _ in self.layers)
        self.out = nn.Linear(_WIDTH, sum(OUTPUTS.values()))

    def first_layer(self) -> tuple[Tensor, Tensor]:
        """Its weight and bias, with the standardisation of the input folded in."""
        weight = self.layers[0].weight / self.spread
        return weight, self.layers[0].bias - weight @ self.mean

    def forward(self, inner: Tensor) -> Tensor:
        """(batch, frames, INNER) to (batch, frames - CONTEXT, outputs)."""
        return self.out(self.hidden(inner))

    def hidden(self, inner: Tensor) -> Tensor:
        x = self._normalised(0, functional.linear(inner, *self.first_layer())).relu()
        for i, d in enumerate(DILATIONS, 1):
            kept = x * functional.dropout(torch.ones(len(x), 1, _WIDTH), _DROPOUT, self.training)
            taps = torch.cat([kept[:, : -2 * d], kept[:, d:-d], kept[:, 2 * d :]], 2)
            x = (self._normalised(i, self.layers[i](taps)) + x[:, 2 * d :]).relu()
        return x

    def _normalised(self, layer: int, x: Tensor) -> Tensor:
        return self.norms[layer](x.flatten(0, 1)).view(x.shape)


class _Losses(nn.Module):
    """The class vectors and the targets, which only training needs."""

    def __init__(self, pairs: Pairs, sample: Tensor) -> None:
        super().__init__()
        labels = pairs.labels().reshape(-1, 2)
        labels = labels[labels[:, 1] >= 0]
        counts = np.bincount(labels[:, 1]) + 1.0
        counts[PAUSE[1]] /= 5  # as few pauses are scored
        self.priors = torch.tensor(counts / counts.sum()).float()
        self.phoneme_of = torch.zeros(len(counts), dtype=torch.int64)
        self.phoneme_of[labels[:, 1]] = torch.tensor(labels[:, 0])
        self.triphones, self.phonemes, self.voices = (
            nn.Parameter(torch.randn(int(count), OUTPUTS[output]) * 0.1)
            for count, output in ((len(counts), "sounds"), (120, "sounds"), (pairs.voices.max() + 1, "voice"))
        )
        self.last_layer = torch.tensor(shipped.convolutions()[-1][0].reshape(96, -1).T.copy())
        embedded = self._embedding(sample[None])[0]
        variances, axes = torch.linalg.eigh(torch.cov(embedded.T))
        self.centre, self.whitening = embedded.mean(0), (axes / variances.sqrt())[:, -OUTPUTS["google"] :]

    def forward(self, out: Tensor, mild: Tensor, labels: Tensor, voices: Tensor, revoiced: Tensor) -> dict[str, Tensor]:
        """`out` is (2 hearings, batch, frames, outputs). Pauses count only for `sounds`."""
        sounds, moments, voice, google = out.split(list(OUTPUTS.values()), 3)
        spoken = labels != PAUSE[1]
        scored = (labels >= 0) & (spoken | (torch.rand(labels.shape) < 0.2))
        scene, frame = spoken.nonzero(as_tuple=True)
        apart = (scene * 1000 + frame)[:, None] - (scene * 1000 + frame)
        neighbours = (apart != 0) & (apart.abs() < 3)
        own_voice = torch.stack([spoken, spoken & ~revoiced[:, None]])
        speakers = voices[None, :, None].expand(own_voice.shape)[own_voice]
        target = (self._embedding(mild)[:, -labels.shape[1] :][spoken] - self.centre) @ self.whitening
        return {
            "sounds": self._sounds(sounds[:, scored].flatten(0, 1), labels[scored]),
            "moments": _choice(moments[1, spoken], moments[0, spoken], torch.arange(len(scene)), neighbours * -1e4),
            "voice": _choice(voice[own_voice], self.voices, speakers),
            "google": (google[:, spoken] - target).square().mean(),
        }

    def _sounds(self, frames: Tensor, labels: Tensor) -> Tensor:
        """A softmax over the triphone states of this batch alone, corrected for each one's chance to be among them."""
        present, targets = labels.unique(return_inverse=True)
        priors = self.priors[present]
        bias = priors.log() - torch.log1p(-torch.exp(-priors * len(labels) * 0.75))
        return _choice(
            frames, self.triphones[present] + self.phonemes[self.phoneme_of[present]], targets.repeat(2), bias
        )

    def _embedding(self, inner: Tensor) -> Tensor:
        """The network's own output, here for every 40 ms."""
        pooled = torch.maximum(inner[:, 1:, -96:], inner[:, :-1, -96:])
        return torch.cat([pooled[:, :-4], pooled[:, 2:-2], pooled[:, 4:]], 2) @ self.last_layer


def _choice(queries: Tensor, keys: Tensor, targets: Tensor, bias: Tensor | float = 0.0) -> Tensor:
    """Keys have unit length, as a keyword's states will; a query's length is its certainty."""
    return functional.cross_entropy((2 * queries) @ functional.normalize(keys, dim=1).T + bias, targets)


def train_head(pairs: Pairs) -> Head:
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    sample = torch.tensor(np.stack([pairs.inner(scene) for scene in range(60)])).float().reshape(-1, INNER)
    head, losses, labels = Head(sample), _Losses(pairs, sample), pairs.labels()[:, :, 1]
    shares = (1 + pairs.revoiced) / (1 + pairs.revoiced).sum()

    def loss_of_batch() -> Tensor:
        scenes = rng.choice(len(shares), _BATCH, p=shares)
        crops = list(zip(scenes, rng.integers(FRAMES - _CROP, size=_BATCH), strict=True))
        inner = torch.from_numpy(np.stack([pairs.inner(i)[:, at : at + _CROP] for i, at in crops], 1)).float()
        said = torch.from_numpy(np.stack([labels[i, at + CONTEXT : at + _CROP] for i, at in crops]))
        out = head(inner.flatten(0, 1)).unflatten(0, (2, _BATCH))
        parts = losses(out, inner[0], said, torch.tensor(pairs.voices[scenes]), torch.tensor(pairs.revoiced[scenes]))
        return torch.stack([_LOSS_WEIGHTS[name] * loss for name, loss in parts.items()]).sum()

    fit(head, _STEPS, loss_of_batch, losses.parameters())
    return head
