"""The cutter's network, which scores each 10 ms of some recordings as a part of the word that they share.

Stages of dilated convolutions read each recording's measurements. Between stages, each frame receives the state of its
partners in the other recordings, so that an edge that is plain in one take settles it in the rest.
`tools/training/cutter` fits the weights, by running this same code on PyTorch's tensors.
"""

import functools
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from kwsd.enroll.segment.crf import LABELS
from kwsd.enroll.segment.encoding import EncodedRecording
from kwsd.enroll.segment.local_alignment import align
from kwsd.kernels.arrays import Floats, Ints
from kwsd.store import shipped

DILATIONS = (1, 2, 4), (1, 3, 9), (18, 6, 1)  # There is a row for each stage.


class Inputs(NamedTuple):
    """The measurements of some recordings, whose frames are joined end to end."""

    own: Floats  # (frames, values)
    aligned: Floats  # (references, frames, values)
    partners: Ints  # (references, frames, alignments): indices of frames
    limits: Ints  # (frames, 2): the first and the last frame of the same recording

    @classmethod
    def of(cls, recordings: Sequence[EncodedRecording], references: Sequence[Sequence[int]]) -> "Inputs":
        """Align each recording with those that `references` lists for it, or with itself if there are none."""
        lengths = [len(recording.phonetic) for recording in recordings]
        offsets, count = np.cumsum([0, *lengths]), max(2, *map(len, references))
        both_ways = functools.cache(lambda i, j: align(recordings[i], recordings[j]))
        aligned, partners = [], []
        for i, others in enumerate(references):
            found = [(j, both_ways(min(i, j), max(i, j))[i > j]) for j in others] or [(i, x) for x in both_ways(i, i)]
            found = (found * count)[:count]
            aligned.append([alignment.measurements for _, alignment in found])
            partners.append([alignment.partners + offsets[j] for j, alignment in found])
        own = np.concatenate([np.column_stack(recording.measured) for recording in recordings], dtype=np.float32)
        limits = np.column_stack([offsets[:-1], offsets[1:] - 1]).repeat(lengths, axis=0)
        return cls(own, np.concatenate(aligned, axis=1), np.concatenate(partners, axis=1), limits)


@functools.cache
def shipped_networks() -> list[dict[str, Floats]]:
    """Return the weights of each network of the ensemble, whose scores are averaged."""
    arrays = {name: array.astype(np.float32) for name, array in shipped.arrays("cutter").items()}
    return [dict(zip(arrays, weights, strict=True)) for weights in zip(*arrays.values(), strict=True)]


def label_scores(weights: Mapping[str, Any], inputs: Any, xp: ModuleType = np) -> Any:
    """Return the CRF's scores, (hops, LABELS). `xp` is the library of the arrays: NumPy, or PyTorch in training."""

    def dense(name: str, *parts: Any) -> Any:
        return xp.concatenate(parts, axis=-1) @ weights[f"{name}.matrix"] + weights[f"{name}.bias"]

    def pooled(by_reference: Any) -> Any:
        return xp.concatenate([by_reference.mean(0), xp.amax(by_reference, 0)], axis=-1)

    def convolved(stage: int, state: Any) -> Any:
        frames = xp.arange(len(state))
        for i, dilation in enumerate(DILATIONS[stage]):
            active = state.clip(0)
            before, after = (active[(frames + step).clip(*inputs.limits.T)] for step in (-dilation, dilation))
            state = state + dense(f"convolution{stage}.{i}", before, active, after)
        return state

    own, aligned = ((getattr(inputs, x) - weights[f"{x}.mean"]) / weights[f"{x}.spread"] for x in ("own", "aligned"))
    matches = dense("matches", aligned).clip(0)
    state = convolved(0, dense("frames", own, pooled(matches)))
    for stage in range(1, len(DILATIONS)):
        received = dense("partners", matches, state[inputs.partners].reshape(*matches.shape[:2], -1)).clip(0)
        state = convolved(stage, state + dense("merge", pooled(received)))
    return dense("scores", dense("hops", state, own).clip(0)).reshape(-1, len(LABELS))
