"""Fine-tune the encoder and the head with a LoRA adapter, so that they follow one voice and hear one wrong sound.

The encoder was trained to transcribe any English in its input, and no head can recover a voice that the encoder has
discarded. Two kinds of loss apply to the embeddings of augmented audio:
  distillation  they must be the untuned network's embeddings of the clean audio, which needs no labels and no English;
  phonetic      where there are labels, they must tell each phoneme from its minimal pairs.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from kwsd.features.verifier_embedding import VERIFIER_DIM
from kwsd.recipes.pronounce import PHONEMES
from tools.training.common.fitting import SOAP_OPTIMISER, fit
from tools.training.verifier.clips import HARSH_VIEWS, LENGTHS, SHARDS, frame_times_of
from tools.training.verifier.phonetic_loss import PhoneticLoss
from tools.training.verifier.student import StudentEncoder, StudentHead, scale_updates
from tools.training.work import Work

# The training settings were set by hand. The weights are relative to the squared error.
_STEPS, _KEY_STEPS, _BATCH = 4200, 360, 32  # A batch is counted in seconds of clips.
_CONTRASTIVE_WEIGHT, _CONTRASTIVE_SCALE = 0.4, 8.0
_PHONETIC_WEIGHT, _PHONETIC_SCALE, _PHONEME_WEIGHT = 0.2, 12.0, 0.15
_PAUSE_WEIGHT = 0.25
# The shipped updates are scaled down by this factor, which interpolates between the original and the fine-tuned weights
# (Wortsman et al.). At full strength they do worse in rooms that the corpus lacks.
_ADAPTER_SCALE = 0.85


class _Examples(NamedTuple):
    """A shard's clips of one length, with the teacher's embeddings of their clean audio."""

    length: float
    convolved: Tensor
    targets: Tensor
    phones: Tensor
    positions: Tensor


class Student(nn.Module):
    """The network that is tuned, and the layers that only its losses need."""

    def __init__(self, head: dict[str, Any]) -> None:
        super().__init__()
        self.encoder, self.head, self.supervision = StudentEncoder(), StudentHead(head), _Supervision()


class _Supervision(nn.Module):
    """The losses that need phoneme labels."""

    def __init__(self) -> None:
        super().__init__()
        self.phonetic = PhoneticLoss(VERIFIER_DIM)
        self.classifier = nn.Sequential(nn.Linear(VERIFIER_DIM, 128), nn.ReLU(), nn.Linear(128, len(PHONEMES)))

    def forward(self, embeddings: Tensor, phones: Tensor, positions: Tensor) -> Tensor:
        scored = (phones >= 0).all(2) & ((phones[..., 1] > 0) | (torch.rand(positions.shape) < _PAUSE_WEIGHT))
        frames, phones = _PHONETIC_SCALE * embeddings[scored], phones[scored].long()
        phonetic = self.phonetic(frames, phones, positions[scored].float())
        phoneme = functional.cross_entropy(self.classifier(frames), phones[:, 1])
        return _PHONETIC_WEIGHT * phonetic + _PHONEME_WEIGHT * phoneme


def train_student(work: Work) -> Student:
    torch.manual_seed(0)
    student = Student(work.load("teacher"))
    examples = _examples(work, student.head)
    shares = torch.tensor([len(part.targets) * part.length for part in examples])

    def draw() -> tuple[_Examples, Tensor]:
        part = examples[int(torch.multinomial(shares, 1))]
        return part, torch.randint(len(part.targets), (round(_BATCH / part.length),))

    def teachers_loss() -> Tensor:
        part, clips = draw()
        return student.supervision(part.targets[clips].float(), part.phones[clips], part.positions[clips])

    def loss_of_batch() -> Tensor:
        part, clips = draw()
        inputs, target = (
            part.convolved[clips, torch.randint(len(HARSH_VIEWS), clips.shape)],
            part.targets[clips].float(),
        )
        predicted = student.head(student.encoder(inputs, frame_times_of(part.length)))
        losses = (predicted - target).square().sum(2) + _CONTRASTIVE_WEIGHT * _contrastive_loss(predicted, target)
        weights = torch.where(part.phones[clips, :, 1] == 0, _PAUSE_WEIGHT, 1)
        supervised = student.supervision(predicted, part.phones[clips], part.positions[clips])
        return (losses * weights).sum() / weights.sum() + supervised

    fit(student.supervision, _KEY_STEPS, teachers_loss)  # Random keys would mislead the first steps.
    fit(student, _STEPS, loss_of_batch, (), SOAP_OPTIMISER, work.folder / "student.checkpoint")
    return student


def shipped_student(work: Work) -> Student:
    student: Student = work.load("student")
    scale_updates(student, _ADAPTER_SCALE)
    return student


@torch.no_grad()
def _examples(work: Work, teacher: StudentHead) -> list[_Examples]:
    examples = []
    for shard in work.parts("clips", range(SHARDS), mapped=True):
        for length in LENGTHS:
            convolved, encoded, phones, timing, _ = (torch.from_numpy(np.asarray(x)) for x in shard.clips[length])
            targets = torch.cat([teacher(batch.float()).half() for batch in encoded.split(64)])
            examples.append(_Examples(length, convolved, targets, phones[..., 1:4], timing[..., 0]))
    return examples


def _contrastive_loss(predicted: Tensor, target: Tensor) -> Tensor:
    """Return each frame's loss for picking its own target in the batch, without which it would resemble them all."""
    own = torch.arange(predicted.shape[0] * predicted.shape[1])
    logits = _CONTRASTIVE_SCALE * predicted.flatten(0, 1) @ functional.normalize(target.flatten(0, 1), dim=1).T
    neighbours = (own[:, None] - own).abs() == 1
    losses = functional.cross_entropy(logits.masked_fill(neighbours, -1e4), own, reduction="none")
    return losses.view(predicted.shape[:2])
