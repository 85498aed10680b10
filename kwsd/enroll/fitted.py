"""The shipped models, loaded once and made ready to use."""

import functools

import numpy as np

from kwsd.features.front_end import FrontEnd
from kwsd.features.neural import Neural
from kwsd.kernels.arrays import Floats
from kwsd.store import shipped

_DERIVED_SECONDS = 1800  # of background for a front end that has to compute its own, so that enrolment stays quick


@functools.cache
def neural() -> Neural:
    return Neural(shipped.convolutions(), shipped.arrays("head"))


def cohort(front_end: FrontEnd) -> Floats:
    """The weights of states that between them stand for all sound."""
    return shipped.arrays("cohorts")[front_end.name]


@functools.lru_cache(maxsize=1)
def background(front_end: FrontEnd) -> Floats:
    """Frames of speech and noise that hold no keyword, against which enrolment sets a threshold."""
    source = front_end.source or front_end
    stored = shipped.arrays(f"background-{source.name}")
    pairs = stored["levels"][np.stack([np.arange(256) // 16, np.arange(256) % 16], axis=1)]  # two values a byte
    codes = stored["codes"][: round(_DERIVED_SECONDS / source.period) if front_end.source else None]
    frames = pairs.view(np.uint64).ravel()[codes].view(np.float32)
    frames *= stored["spread"]
    frames += stored["mean"]
    frames = source.completed(frames)
    if front_end is source:
        return frames
    state = front_end.new_state()
    return np.concatenate([front_end.run(state, frames[at : at + 512]) for at in range(0, len(frames), 512)])
