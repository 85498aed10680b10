"""Train the verifier's head, which maps the encoder's layers to frames that match when the same word is said.

A frame mixes three projections:
  phonetic  which phoneme is spoken between which others, whoever speaks, as against contexts one phoneme apart;
  clean     the first stage's frame for the same speech with no room, noise or talker, which needs no English;
  encoder   the encoder's directions that vary least within a phoneme, as it knows far more voices than the corpus.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from kwsd.features.neural import PHONETIC_DIM
from kwsd.features.verifier_embedding import ENCODED_DIM, HEAD_CONTEXT, VERIFIER_DIM
from kwsd.recipes.pronounce import PHONEMES
from tools.training.common.export import discriminants, layer_arrays, whitening
from tools.training.common.fitting import SOAP_OPTIMISER, fit
from tools.training.common.tcn import WIDTH, TemporalConvNet
from tools.training.verifier.clips import Clips

# The training settings were set by hand.
_KEY_DIM, _DROPOUT = 64, 0.15
_STEPS, _CROPS, _CROP_FRAMES = 1800, 48, 36
_HARD_NEGATIVES = 3  # for each frame; each has the same neighbours around another phoneme
_HARD_NEGATIVE_BIAS = 3.0  # Each hard negative stands for many, and this is the logarithm of their number.
_VOWELS = torch.tensor([phone[0] in "AEIOU" for phone in PHONEMES])

_ENERGY_SHARES = {"phonetic": 0.5, "clean": 0.8, "encoder": 1.2}  # each projection's share of a frame's energy


class _Keys(nn.Module):
    """A learnt unit vector for each position in each phoneme between each pair of neighbours."""

    def __init__(self) -> None:
        super().__init__()
        # One table is for a phoneme's start and one for its end, and positions between them are interpolated.
        self.tables = nn.Parameter(torch.randn(2, 3, len(PHONEMES), _KEY_DIM) * 0.3)
        self.mixer = nn.Linear(_KEY_DIM, _KEY_DIM)

    def forward(self, phones: Tensor, position: Tensor) -> Tensor:
        chosen = functional.one_hot(phones, len(PHONEMES)).flatten(-2).float()
        early, late = (chosen @ table.flatten(0, 1) for table in self.tables)
        x = torch.lerp(early, late, position[..., None])
        return functional.normalize(x + self.mixer(x.relu()), dim=-1)


def train_head(clips: Clips) -> TemporalConvNet:
    torch.manual_seed(0)
    encoded, clean, scored = (torch.from_numpy(column) for column in (clips.encoded, clips.clean, clips.scored))
    phones, positions = torch.tensor(clips.phones[:, 1:4]).long(), torch.tensor(clips.timing[:, 0]).float()
    pause = phones[:, 1] == 0
    phones[pause], positions[pause] = 0, 0
    labelled = (phones >= 0).all(1)
    head, keys = (
        TemporalConvNet(
            encoded[::50].float(), _KEY_DIM + PHONETIC_DIM, [1] * HEAD_CONTEXT, aligned_tap=1, dropout=_DROPOUT
        ),
        _Keys(),
    )

    def loss_of_batch() -> Tensor:
        rows = torch.randint(len(encoded) - _CROP_FRAMES, (_CROPS, 1)) + torch.arange(_CROP_FRAMES)
        dropout_mask = functional.dropout(torch.ones(_CROPS, 1, ENCODED_DIM), _DROPOUT)
        hidden = head.hidden(
            torch.addcmul(head.mean * (1 - dropout_mask), encoded[rows].float(), dropout_mask)
        ).flatten(0, 1)
        rows = rows[:, HEAD_CONTEXT:-HEAD_CONTEXT].flatten()
        counted = scored[rows] & (~pause[rows] | (torch.rand(len(rows)) < 0.25))
        rows, (phonetic, cleaned) = rows[counted], head.out(hidden[counted]).split([_KEY_DIM, PHONETIC_DIM], 1)
        known = rows[labelled[rows]]
        squared_error = (cleaned / PHONETIC_DIM**0.5 - clean[rows]).square().sum(1).mean()
        return _phonetic_loss(2 * phonetic[labelled[rows]], keys, phones[known], positions[known]) + 4 * squared_error

    fit(head, _STEPS, loss_of_batch, keys.parameters(), SOAP_OPTIMISER)
    return head


def _phonetic_loss(queries: Tensor, keys: _Keys, phones: Tensor, positions: Tensor) -> Tensor:
    """Return a contrastive loss: each frame must pick its own key among the batch's keys and its hard negatives."""
    negatives = phones[:, None].repeat(1, _HARD_NEGATIVES, 1)
    for kind in (_VOWELS[phones[:, 1]], ~_VOWELS[phones[:, 1]] & (phones[:, 1] > 0)):
        pool = phones[kind, 1]
        negatives[kind, :, 1] = pool[torch.randint(len(pool), (len(pool), _HARD_NEGATIVES))]
    negative_logits = (keys(negatives, positions[:, None]) * queries[:, None]).sum(2) + _HARD_NEGATIVE_BIAS
    negative_logits = negative_logits.masked_fill(negatives[:, :, 1] == phones[:, None, 1], -1e4)
    return functional.cross_entropy(
        torch.cat([queries @ keys(phones, positions).T, negative_logits], 1), torch.arange(len(queries))
    )


def export_head(head: TemporalConvNet, clips: Clips) -> dict[str, Any]:
    """Return the head as plain matrices. The last layer reads the hidden values and the encoder's side by side."""
    inputs, mean, projections = _projections(head, clips)
    mixed = np.hstack([matrix * _ENERGY_SHARES[name] ** 0.5 for name, matrix in projections.items()])
    mixed = mixed @ np.linalg.eigh(np.cov((inputs @ mixed).T))[1][:, -VERIFIER_DIM:]
    mixed /= np.linalg.norm(inputs @ mixed, axis=1).mean()
    return layer_arrays([*head.folded(), (mixed, -mean @ mixed)])


@torch.no_grad()
def _projections(head: TemporalConvNet, clips: Clips) -> tuple[Any, Any, dict[str, Any]]:
    """Return a centred sample of the last layer's inputs, its mean, and each projection scaled to unit output."""
    rows = np.flatnonzero(clips.scored & (clips.phones[:, 2] != 0))[HEAD_CONTEXT:-HEAD_CONTEXT:16]
    around = rows[:, None] + np.arange(-HEAD_CONTEXT, HEAD_CONTEXT + 1)
    hidden = [
        head.hidden(torch.tensor(clips.encoded[part]).float())[:, 0].numpy() for part in np.array_split(around, 16)
    ]
    inputs = np.hstack([np.concatenate(hidden), clips.encoded[rows].astype(np.float32)])
    mean = inputs.mean(axis=0)
    inputs -= mean
    phonetic, clean = np.split(np.pad(head.out.weight.T.numpy(), ((0, ENCODED_DIM), (0, 0))), [_KEY_DIM], 1)
    projections = {
        "phonetic": phonetic @ whitening(inputs @ phonetic, 0.7),
        "clean": clean,
        "encoder": np.pad(_encoder_discriminants(clips), ((WIDTH, 0), (0, 0))),
    }
    return inputs, mean, {name: v / np.linalg.norm(inputs @ v, axis=1).mean() for name, v in projections.items()}


def _encoder_discriminants(clips: Clips, count: int = 96, ridge: float = 0.02) -> Any:
    """Return an LDA projection of the encoder's layers. A class is half a phoneme and its neighbour on that side."""
    rows = np.flatnonzero(clips.scored & (clips.phones[:, 2] > 0))[::2]
    phones, late = clips.phones[rows].astype(int), clips.timing[rows, 0] >= 0.5
    classes = (phones[:, 2] * 64 + np.where(late, phones[:, 3], phones[:, 1])) * 2 + late
    return discriminants(clips.encoded[rows], classes, count, ridge)
