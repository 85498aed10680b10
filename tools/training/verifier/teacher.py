"""Train the teacher: a head that maps the pretrained encoder's layers to frames that match when the same word is said.

A frame mixes three projections:
  phonetic  which phoneme is spoken between which others, whoever speaks, as against contexts one phoneme apart;
  clean     the first stage's frame for the same speech with no room, noise or talker, which needs no English;
  encoder   the encoder's directions that vary least within a phoneme, as it knows far more voices than the corpus.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from kwsd.features.neural import PHONETIC_DIM
from kwsd.features.verifier_embedding import ENCODED_DIM, HEAD_CONTEXT, VERIFIER_DIM
from tools.training.common.export import discriminants, layer_arrays, whitening
from tools.training.common.fitting import SOAP_OPTIMISER, fit, mixed_precision
from tools.training.common.tcn import WIDTH, TemporalConvNet
from tools.training.verifier.clips import HARSH_VIEWS, HEAD_SHARDS, encode
from tools.training.verifier.phonetic_loss import PhoneticLoss
from tools.training.verifier.student import StudentEncoder
from tools.training.work import Work

# The training settings were set by hand.
_KEY_DIM, _DROPOUT = 64, 0.15
_STEPS, _CROPS, _CROP_FRAMES = 1800, 48, 36
_CLEAN_SHARE = 0.4  # The head is a teacher on clean audio, and the start of a student on augmented audio.

_ENERGY_SHARES = {"phonetic": 0.5, "clean": 0.8, "encoder": 1.2}  # each projection's share of a frame's energy


class _Frames(NamedTuple):
    """Clips joined end to end, with a row for each frame."""

    encoded: Any
    clean: Any  # the first stage's frames for the clean audio
    phones: Any
    timing: Any
    scored: Any  # False marks the frames at a clip's ends, which are only the head's context.


def encode_views(work: Work, shard: int) -> dict[float, Any]:
    """Return the pretrained encoder's frames for a shard's clips, each clean or in a random view."""
    rng, encoder, encoded = np.random.default_rng(3000 + shard), StudentEncoder(), {}
    for length, clips in work.load(f"clips-{shard}", mapped=True).clips.items():
        chosen = np.flatnonzero(rng.random(len(clips.rows)) > _CLEAN_SHARE)
        views = clips.convolved[chosen, rng.integers(len(HARSH_VIEWS), size=len(chosen))]
        encoded[length] = np.array(clips.encoded)
        encoded[length][chosen] = encode(encoder, views, length)
    return encoded


def train_teacher(work: Work) -> dict[str, Any]:
    """Return a head for the pretrained encoder, as plain matrices."""
    clips = _join_clips(work)
    return _export_head(_train_head(clips), clips)


def _join_clips(work: Work) -> _Frames:
    parts, context = [], ((0, 0), (HEAD_CONTEXT, HEAD_CONTEXT), (0, 0))
    for shard in range(HEAD_SHARDS):
        encoded, clean = work.load(f"encoded-{shard}"), work.load(f"clean-{shard}")
        for length, clips in work.load(f"clips-{shard}", mapped=True).clips.items():
            labels = clean[clips.rows], clips.phones, clips.timing, np.ones_like(clips.rows[..., None], bool)
            parts.append([x.reshape(-1, x.shape[2]) for x in (encoded[length], *(np.pad(x, context) for x in labels))])
    frames = _Frames(*map(np.concatenate, zip(*parts, strict=True)))
    return frames._replace(scored=frames.scored[:, 0])


def _train_head(clips: _Frames) -> TemporalConvNet:
    torch.manual_seed(0)
    encoded, clean, scored = (torch.from_numpy(column) for column in (clips.encoded, clips.clean, clips.scored))
    phones, positions = torch.tensor(clips.phones[:, 1:4]).long(), torch.tensor(clips.timing[:, 0]).float()
    pause, labelled = phones[:, 1] == 0, (phones >= 0).all(1)
    outputs, phonetic_loss = _KEY_DIM + PHONETIC_DIM, PhoneticLoss(_KEY_DIM)
    head = TemporalConvNet(encoded[::50].float(), outputs, [1] * HEAD_CONTEXT, aligned_tap=1, dropout=_DROPOUT)

    def loss_of_batch() -> Tensor:
        rows = torch.randint(len(encoded) - _CROP_FRAMES, (_CROPS, 1)) + torch.arange(_CROP_FRAMES)
        dropout_mask = functional.dropout(torch.ones(_CROPS, 1, ENCODED_DIM), _DROPOUT)
        with mixed_precision():
            out = head(torch.addcmul(head.mean * (1 - dropout_mask), encoded[rows].float(), dropout_mask))
        rows = rows[:, HEAD_CONTEXT:-HEAD_CONTEXT]
        counted = scored[rows] & (~pause[rows] | (torch.rand(rows.shape) < 0.25))
        rows, (phonetic, cleaned) = rows[counted], out[counted].float().split([_KEY_DIM, PHONETIC_DIM], 1)
        known = rows[labelled[rows]]
        squared_error = (cleaned / PHONETIC_DIM**0.5 - clean[rows]).square().sum(1).mean()
        return phonetic_loss(2 * phonetic[labelled[rows]], phones[known], positions[known]) + 4 * squared_error

    fit(head, _STEPS, loss_of_batch, phonetic_loss.parameters(), SOAP_OPTIMISER)
    return head


def _export_head(head: TemporalConvNet, clips: _Frames) -> dict[str, Any]:
    """Return the head as plain matrices. The last layer reads the hidden values and the encoder's side by side."""
    inputs, mean, projections = _projections(head, clips)
    mixed = np.hstack([matrix * _ENERGY_SHARES[name] ** 0.5 for name, matrix in projections.items()])
    mixed = mixed @ np.linalg.eigh(np.cov((inputs @ mixed).T))[1][:, -VERIFIER_DIM:]
    mixed /= np.linalg.norm(inputs @ mixed, axis=1).mean()
    return layer_arrays([*head.folded(), (mixed, -mean @ mixed)])


@torch.no_grad()
def _projections(head: TemporalConvNet, clips: _Frames) -> tuple[Any, Any, dict[str, Any]]:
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


def _encoder_discriminants(clips: _Frames, count: int = 96, ridge: float = 0.02) -> Any:
    """Return an LDA projection of the encoder's layers. A class is half a phoneme and its neighbour on that side."""
    rows = np.flatnonzero(clips.scored & (clips.phones[:, 2] > 0))[::2]
    phones, late = clips.phones[rows].astype(int), clips.timing[rows, 0] >= 0.5
    classes = (phones[:, 2] * 64 + np.where(late, phones[:, 3], phones[:, 1])) * 2 + late
    return discriminants(clips.encoded[rows], classes, count, ridge)
