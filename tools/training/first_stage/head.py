"""Train the first stage's head, which maps the embedding network's inner layers to frames that match for one word.

The head learns four outputs at once, from the mildly and the harshly augmented view of each scene:
  phonetic     which triphone state is spoken, whoever speaks; both views must agree, even where there is no label;
  contrastive  which frame of the mild view a frame of the harsh view is, which needs no labels and no English;
  speaker      who speaks;
  distilled    the output of Google's whole embedding network for the mild view, which it learnt from far more voices.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from kwsd.features.neural import DILATIONS, INNER_DIM, PHONETIC_DIM, SPEAKER_DIM
from kwsd.store import shipped
from tools.training.common.export import layer_arrays, whitening
from tools.training.common.fitting import SOAP_OPTIMISER, fit, mixed_precision
from tools.training.common.tcn import TemporalConvNet
from tools.training.data.pairs import FRAMES, Pairs
from tools.training.data.scenes import PAUSE

OUTPUTS = {"phonetic": 72, "contrastive": 48, "speaker": SPEAKER_DIM, "distilled": 48}
CONTEXT = 2 * sum(DILATIONS)  # An output frame depends on this many earlier frames.

# The training settings were set by hand. A batch is counted in scenes, and a crop in frames.
_LOSS_WEIGHTS = {"phonetic": 1.0, "consistency": 1.0, "contrastive": 0.5, "speaker": 0.1, "distilled": 2.0}
_DROPOUT = 0.05
_STEPS, _BATCH, _CROP_FRAMES = 4800, 16, 112
_ENERGY_SHARES = {"phonetic": 1.0, "contrastive": 0.4, "distilled": 0.5}  # each output's share of a frame's energy
_WHITENING_POWER = 0.7  # An exponent of 1 would give every direction the same variance.


class _Losses(nn.Module):
    """The head's losses, with the class vectors and the targets that only training needs."""

    def __init__(self, pairs: Pairs, sample: Tensor) -> None:
        super().__init__()
        labels = pairs.labels().reshape(-1, 2)
        labels = labels[labels[:, 1] >= 0]
        counts = np.bincount(labels[:, 1]) + 1.0
        counts[PAUSE[1]] /= 5  # Only a fifth of the pause frames are scored.
        self.priors = torch.tensor(counts / counts.sum()).float()
        self.phoneme_of = torch.zeros(len(counts), dtype=torch.int64)
        self.phoneme_of[labels[:, 1]] = torch.tensor(labels[:, 0])
        self.triphones, self.phonemes, self.voices = (
            nn.Parameter(torch.randn(int(count), OUTPUTS[output]) * 0.1)
            for count, output in ((len(counts), "phonetic"), (120, "phonetic"), (pairs.voices.max() + 1, "speaker"))
        )
        self.last_layer = torch.tensor(shipped.convolutions()[-1][0].reshape(96, -1).T.copy())
        embedded = self._embedding(sample[None])[0]
        variances, axes = torch.linalg.eigh(torch.cov(embedded.T))
        self.centre, self.whitening = embedded.mean(0), (axes / variances.sqrt())[:, -OUTPUTS["distilled"] :]

    def forward(
        self, out: Tensor, mild: Tensor, labels: Tensor, voices: Tensor, voice_changed: Tensor
    ) -> dict[str, Tensor]:
        """Return each loss for `out`, which is (2 views, batch, frames, outputs). Only `phonetic` scores pauses."""
        phonetic, contrastive, speaker, distilled = out.split(list(OUTPUTS.values()), 3)
        spoken = labels != PAUSE[1]
        scored = (labels >= 0) & (spoken | (torch.rand(labels.shape) < 0.2))
        scene, frame = spoken.nonzero(as_tuple=True)
        distance = (scene * 1000 + frame)[:, None] - (scene * 1000 + frame)
        neighbours = (distance != 0) & (distance.abs() < 3)
        original_voice = torch.stack([spoken, spoken & ~voice_changed[:, None]])
        speakers = voices[None, :, None].expand(original_voice.shape)[original_voice]
        target = (self._embedding(mild)[:, -labels.shape[1] :][spoken] - self.centre) @ self.whitening
        mild_view, harsh_view = phonetic[:, spoken] - phonetic[0, spoken].mean(0)
        return {
            "phonetic": self._triphone_loss(phonetic[:, scored].flatten(0, 1), labels[scored]),
            "consistency": 1 - functional.cosine_similarity(harsh_view, mild_view.detach()).mean(),
            "contrastive": _matching_loss(
                contrastive[1, spoken], contrastive[0, spoken], torch.arange(len(scene)), neighbours * -1e4
            ),
            "speaker": _matching_loss(speaker[original_voice], self.voices, speakers),
            "distilled": (distilled[:, spoken] - target).square().mean(),
        }

    def _triphone_loss(self, frames: Tensor, labels: Tensor) -> Tensor:
        """Return a sampled softmax loss over the batch's triphone states, corrected for their chance of being in it."""
        present, targets = labels.unique(return_inverse=True)
        priors = self.priors[present]
        bias = priors.log() - torch.log1p(-torch.exp(-priors * len(labels) * 0.75))
        return _matching_loss(
            frames, self.triphones[present] + self.phonemes[self.phoneme_of[present]], targets.repeat(2), bias
        )

    def _embedding(self, inner: Tensor) -> Tensor:
        """Return the embedding network's own output, computed here for every 40 ms."""
        pooled = torch.maximum(inner[:, 1:, -96:], inner[:, :-1, -96:])
        return torch.cat([pooled[:, :-4], pooled[:, 2:-2], pooled[:, 4:]], 2) @ self.last_layer


def _matching_loss(queries: Tensor, keys: Tensor, targets: Tensor, bias: Tensor | float = 0.0) -> Tensor:
    """Return the cross-entropy of picking each query's key.

    Keys have unit length, as a keyword's states do, so a query's length expresses its certainty.
    """
    return functional.cross_entropy((2 * queries) @ functional.normalize(keys, dim=1).T + bias, targets)


def train_head(pairs: Pairs) -> TemporalConvNet:
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    sample = torch.tensor(np.stack([pairs.inner(scene) for scene in range(60)])).float().reshape(-1, INNER_DIM)
    head = TemporalConvNet(sample, sum(OUTPUTS.values()), DILATIONS, aligned_tap=2, dropout=_DROPOUT)
    losses, labels = _Losses(pairs, sample), pairs.labels()[:, :, 1]

    def loss_of_batch() -> Tensor:
        scenes = rng.choice(len(labels), _BATCH, replace=False)
        crops = list(zip(scenes, rng.integers(FRAMES - _CROP_FRAMES, size=_BATCH), strict=True))
        inner = torch.from_numpy(np.stack([pairs.inner(i)[:, at : at + _CROP_FRAMES] for i, at in crops], 1)).float()
        crop_labels = torch.from_numpy(np.stack([labels[i, at + CONTEXT : at + _CROP_FRAMES] for i, at in crops]))
        with mixed_precision():
            out = head(inner.flatten(0, 1)).unflatten(0, (2, _BATCH)).float()
        parts = losses(
            out, inner[0], crop_labels, torch.tensor(pairs.voices[scenes]), torch.tensor(pairs.voice_changed[scenes])
        )
        return torch.stack([_LOSS_WEIGHTS[name] * loss for name, loss in parts.items()]).sum()

    fit(head, _STEPS, loss_of_batch, losses.parameters(), SOAP_OPTIMISER)
    return head


@torch.no_grad()
def export_head(head: TemporalConvNet, pairs: Pairs) -> dict[str, Any]:
    """Return the head as plain matrices, with the projection to a frame folded into the last one."""
    layers = head.folded()
    scenes = np.arange(0, len(pairs.voices), 25)
    outputs = np.stack([head(torch.tensor(pairs.inner(scene)[:1]).float())[0].numpy() for scene in scenes])
    spoken = pairs.labels()[scenes, CONTEXT:, 1] != PAUSE[1]
    mean, projection = outputs[spoken].mean(axis=0), _projection(outputs, spoken)
    layers.append((head.out.weight.T.numpy() @ projection, (head.out.bias.numpy() - mean) @ projection))
    return layer_arrays(layers)


def _projection(outputs: Any, spoken: Any) -> Any:
    """Return the matrix from the four outputs to a frame: phonetic values of about unit length, then speaker values."""
    frames = outputs[spoken] - outputs[spoken].mean(axis=0)
    selectors = dict(
        zip(OUTPUTS, np.split(np.eye(frames.shape[1]), np.cumsum(list(OUTPUTS.values()))[:-1], 1), strict=True)
    )
    parts = []
    for name, share in _ENERGY_SHARES.items():
        whitened = selectors[name] @ whitening(frames @ selectors[name], _WHITENING_POWER)
        parts.append(whitened * np.sqrt(share) / np.linalg.norm(frames @ whitened, axis=1).mean())
    phonetic = np.hstack(parts)
    phonetic = phonetic @ np.linalg.eigh(np.cov((frames @ phonetic).T))[1][:, -PHONETIC_DIM:]
    # The less a direction varies within one speaker, the more weight it gets.
    within = np.concatenate(
        [scene[is_speech] - scene[is_speech].mean(axis=0) for scene, is_speech in zip(outputs, spoken, strict=True)]
    )
    speaker = selectors["speaker"] @ whitening(within @ selectors["speaker"] + 0.5 * frames @ selectors["speaker"], 1.0)
    return np.hstack([phonetic / np.linalg.norm(frames @ phonetic, axis=1).mean(), speaker])
