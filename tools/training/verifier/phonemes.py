"""Train the two models between phonemes and the shipped verifier's frames.

The phoneme classifier gives a frame's phoneme posteriors. The phoneme-to-state model goes the other way: it predicts
both stages' frames, the posteriors and a duration from a phoneme in its context.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from kwsd.features.neural import PHONETIC_DIM
from kwsd.features.phoneme_classifier import PhonemeClassifier
from kwsd.features.verifier_embedding import VERIFIER_DIM
from kwsd.recipes.phoneme_states import CONTEXT_PHONEMES, TARGET_SCALE, context_features
from kwsd.recipes.pronounce import PHONEMES
from kwsd.store import shipped
from tools.training.common.export import layer_arrays
from tools.training.common.fitting import fit, mixed_precision
from tools.training.verifier.clips import HARSH_VIEWS, SHARDS, frame_times_of
from tools.training.verifier.lora import shipped_student
from tools.training.work import Work

# These were set by hand.
_MILD_SHARE = 0.6  # of the clips; each of the others is in a random view
_CLASSIFIER_WIDTH, _CLASSIFIER_STEPS, _CLASSIFIER_BATCH = 128, 4800, 512
_INPUT_NOISE = 0.3  # The verifier is surer of its training speakers than of others, so noise is added to its frames.
_PAUSE_SHARE = 0.2  # of the frames of pauses are used
_WIDTH, _STEPS, _BATCH = 256, 9600, 512
# Each neighbour is hidden with this probability, so that the model cannot memorise words.
_CONTEXT_DROPOUT = torch.tensor([0.4, 0.08, 0, 0.08, 0.4])


class Frames(NamedTuple):
    """The labelled frames of some clips, with a row for each."""

    embeddings: Any
    clean: Any  # the first stage's frames for the clean audio
    phones: Any
    timing: Any


@torch.no_grad()
def embed_shard(work: Work, shard: int) -> Frames:
    """Return a shard's labelled frames, as the shipped verifier embeds them."""
    rng, student, clean, parts = (
        np.random.default_rng(7000 + shard),
        shipped_student(work),
        work.load(f"clean-{shard}"),
        [],
    )
    for length, clips in work.load(f"clips-{shard}", mapped=True).clips.items():
        chosen = np.flatnonzero((clips.phones[..., CONTEXT_PHONEMES] > 0).any(axis=1))
        views = rng.integers(len(HARSH_VIEWS), size=len(chosen)) * (rng.random(len(chosen)) > _MILD_SHARE)
        batches = torch.from_numpy(clips.convolved[chosen, views]).split(16)
        embeddings = torch.cat([student.head(student.encoder(x, frame_times_of(length))) for x in batches]).half()
        columns = embeddings.numpy(), clean[clips.rows[chosen]], clips.phones[chosen], clips.timing[chosen]
        parts.append([column[clips.phones[chosen, :, CONTEXT_PHONEMES] >= 0] for column in columns])
    return Frames(*map(np.concatenate, zip(*parts, strict=True)))


def _all_frames(work: Work) -> Frames:
    return Frames(*map(np.concatenate, zip(*work.parts("embedded", range(SHARDS)), strict=True)))


def train_classifier(work: Work) -> dict[str, Any]:
    torch.manual_seed(0)
    frames, scale = _all_frames(work), VERIFIER_DIM**0.5  # This scale gives the inputs unit variance.
    embeddings, labels = torch.tensor(frames.embeddings), torch.tensor(frames.phones[:, CONTEXT_PHONEMES]).long()
    rows = ((labels > 0) | (torch.rand(len(labels)) < _PAUSE_SHARE)).nonzero()[:, 0]
    hidden, out = nn.Linear(VERIFIER_DIM, _CLASSIFIER_WIDTH), nn.Linear(_CLASSIFIER_WIDTH, len(PHONEMES))
    network = nn.Sequential(hidden, nn.ReLU(), out)

    def loss_of_batch() -> Tensor:
        chosen = rows[torch.randint(len(rows), (_CLASSIFIER_BATCH,))]
        inputs = embeddings[chosen].float() * scale + _INPUT_NOISE * torch.randn(len(chosen), VERIFIER_DIM)
        return functional.cross_entropy(network(inputs), labels[chosen])

    fit(network, _CLASSIFIER_STEPS, loss_of_batch)
    layers = (hidden.weight.T * scale, hidden.bias), (out.weight.T, out.bias)
    return layer_arrays([(matrix.detach().numpy(), bias.detach().numpy()) for matrix, bias in layers])


def train_phoneme_states(work: Work) -> dict[str, Any]:
    torch.manual_seed(0)
    frames = _all_frames(work)
    embeddings, clean, phones, timing = (column[frames.phones[:, CONTEXT_PHONEMES] > 0] for column in frames)
    positions, lengths = timing.astype(np.float32).T
    targets = [TARGET_SCALE * functional.normalize(torch.tensor(rows).float()) for rows in (clean, embeddings)]
    posteriors = torch.tensor(PhonemeClassifier(shipped.arrays("phoneme-classifier"))(embeddings.astype(np.float32)))
    sizes = [PHONETIC_DIM, VERIFIER_DIM, len(PHONEMES), 1]
    layers = [
        nn.Linear(2 * phones.shape[1] * len(PHONEMES), _WIDTH),
        nn.Linear(_WIDTH, _WIDTH),
        nn.Linear(_WIDTH, sum(sizes)),
    ]
    network = nn.Sequential(layers[0], nn.ReLU(), layers[1], nn.ReLU(), layers[2])

    def loss_of_batch() -> Tensor:
        chosen = torch.randint(len(phones), (_BATCH,)).numpy()
        known = np.where((torch.rand(_BATCH, len(_CONTEXT_DROPOUT)) < _CONTEXT_DROPOUT).numpy(), -1, phones[chosen])
        with mixed_precision():
            out = network(torch.tensor(context_features(known, positions[chosen])))
        *states, logits, log_lengths = out.float().split(sizes, 1)
        losses = [
            (state - target[chosen]).square().sum(1).mean() for state, target in zip(states, targets, strict=True)
        ]
        losses.append(functional.cross_entropy(logits, posteriors[chosen]))
        losses.append((log_lengths[:, 0] - torch.tensor(lengths[chosen]).log()).square().mean())
        return torch.stack(losses).sum()

    fit(network, _STEPS, loss_of_batch)
    return layer_arrays([(layer.weight.T.detach().numpy(), layer.bias.detach().numpy()) for layer in layers])
