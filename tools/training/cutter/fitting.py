"""Fits the cutter's network to simulated enrolments, by the likelihood that its CRF gives the true words."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from kwsd.enroll.segment.crf import FIRST, INSIDE, LABELS, LAST, forward_backward
from kwsd.enroll.segment.encoding import FRAME_HOPS, EncodedRecording
from kwsd.enroll.segment.local_alignment import ALIGNMENTS
from kwsd.enroll.segment.network import DILATIONS, Inputs, label_scores
from kwsd.features.mel import HOP
from kwsd.kernels.arrays import Floats
from tools.training.common.fitting import SOAP_OPTIMISER, fit
from tools.training.cutter.enrolments import Enrolment, Simulator
from tools.training.work import Work

# These were set by hand.
_ENROLMENTS, _STEPS, _BATCH, _WIDTH = 4200, 2400, 14, 32
NETWORKS = 3  # One network that trains for longer overfits.
_INPUT_NOISE = 0.1  # standard deviations


class Example(NamedTuple):
    """The measurements of an enrolment, and the true labels of its hops."""

    inputs: Inputs
    labels: Floats  # (hops, LABELS)

    @classmethod
    def of(cls, enrolment: Enrolment) -> "Example":
        recordings = [EncodedRecording.of(samples) for samples, _ in enrolment.recordings]
        labels = [np.zeros((len(each.phonetic) * FRAME_HOPS, len(LABELS)), np.float32) for each in recordings]
        for hops, (_, words) in zip(labels, enrolment.recordings, strict=True):
            for start, end in words:
                first, last = round(start / HOP), end // HOP - 1
                hops[first : last + 1, INSIDE] = hops[first, FIRST] = hops[last, LAST] = 1
        numbers = range(len(recordings))
        return cls(Inputs.of(recordings, [[j for j in numbers if j != i] for i in numbers]), np.concatenate(labels))


def make_examples(work: Work) -> list[Example]:
    simulator = Simulator(work, np.random.default_rng(9000))
    return [Example.of(simulator.enrolment()) for _ in range(_ENROLMENTS)]


class Cutter(nn.Module):
    """The weights that `label_scores` needs. The inputs are standardised by the statistics of `sample`."""

    def __init__(self, sample: Inputs) -> None:
        super().__init__()
        own, aligned = sample.own.shape[-1], sample.aligned.shape[-1]
        inputs = {"matches": aligned, "frames": own + 2 * _WIDTH, "partners": (1 + len(ALIGNMENTS)) * _WIDTH}
        residual = {f"convolution{stage}.{i}": 3 * _WIDTH for stage, i in np.ndindex(np.shape(DILATIONS))}
        inputs |= residual | {"merge": 2 * _WIDTH, "hops": _WIDTH + own, "scores": _WIDTH}
        self.weights: dict[str, Tensor] = {}
        for name, count in inputs.items():
            outputs = FRAME_HOPS * len(LABELS) if name == "scores" else _WIDTH
            scale = count**-0.5 * (0.4 if name in (*residual, "scores") else 1)
            self.weights[f"{name}.matrix"] = nn.Parameter(torch.randn(count, outputs) * scale)
            self.weights[f"{name}.bias"] = nn.Parameter(torch.zeros(outputs))
        self.weights["scores.bias"].data.view(FRAME_HOPS, -1)[:, [FIRST, LAST]] = -4  # Edges are rare.
        self.trained = nn.ParameterList(self.weights.values())
        for name, values in (("own", sample.own), ("aligned", sample.aligned[0])):
            self.weights[f"{name}.mean"] = torch.tensor(values.mean(axis=0))
            self.weights[f"{name}.spread"] = torch.tensor(values.std(axis=0))

    def loss(self, batch: Example) -> Tensor:
        """Return the negative log likelihood of a recording, on average."""
        tensors = dict(zip(Inputs._fields, map(torch.from_numpy, batch.inputs), strict=True))
        for name in ("own", "aligned"):
            tensors[name] += torch.randn(tensors[name].shape) * (_INPUT_NOISE * self.weights[f"{name}.spread"])
        scores = label_scores(self.weights, Inputs(**tensors), torch)
        values, posteriors = scores.detach().numpy(), np.empty_like(batch.labels)
        starts = np.unique(batch.inputs.limits[:, 0]) * FRAME_HOPS
        log_partition = sum(map(forward_backward, np.split(values, starts[1:]), np.split(posteriors, starts[1:])))
        # The gradient of the log partition function is the posteriors, so this term has a value of 0 and that gradient.
        gradient = ((scores - scores.detach()) * torch.from_numpy(posteriors)).sum()
        return (log_partition + gradient - (scores * torch.from_numpy(batch.labels)).sum()) / len(starts)


def train_network(work: Work, number: int) -> dict[str, Any]:
    """Return the weights of one network of the ensemble."""
    examples, rng = work.load("cutter-examples"), np.random.default_rng(9001 + number)
    torch.manual_seed(number)
    cutter = Cutter(_joined(examples[:500]).inputs)

    def loss_of_batch() -> Tensor:
        return cutter.loss(_joined([examples[i] for i in rng.integers(len(examples), size=_BATCH)]))

    fit(cutter, _STEPS, loss_of_batch, make_optimiser=SOAP_OPTIMISER)
    return {name: values.detach().numpy().astype(np.float16) for name, values in cutter.weights.items()}


def stack_networks(work: Work) -> dict[str, Any]:
    networks = work.parts("cutter", range(NETWORKS))
    return {name: np.stack([weights[name] for weights in networks]) for name in networks[0]}


def _joined(examples: Sequence[Example]) -> Example:
    offsets = np.cumsum([0, *(len(example.inputs.own) for example in examples[:-1])])
    placed = [(example.inputs, offset) for example, offset in zip(examples, offsets, strict=True)]
    inputs = Inputs(
        np.concatenate([each.own for each, _ in placed]),
        np.concatenate([each.aligned for each, _ in placed], axis=1),
        np.concatenate([each.partners + offset for each, offset in placed], axis=1),
        np.concatenate([each.limits + offset for each, offset in placed]),
    )
    return Example(inputs, np.concatenate([example.labels for example in examples]))
