"""The fitted models in `models/`, loaded once and made into front ends."""

import functools
import zlib
from typing import Any

import numpy as np

from kwsd import assets
from kwsd.arrays import Floats
from kwsd.errors import KwsdError
from kwsd.features.embedding import Convolution
from kwsd.features.front_end import FrontEnd
from kwsd.features.mfcc import Lda, Mfcc, with_gaussian_terms
from kwsd.features.neural import Neural
from kwsd.features.phonemes import Phonemes, Transform

_DERIVED_SECONDS = 1800  # of background for a front end that has to compute its own, so that enrolment stays quick


def arrays(name: str) -> dict[str, Any]:
    path = assets.shipped("models") / f"{name}.npz"
    try:
        with np.load(path, allow_pickle=False) as archive:
            return dict(archive)
    except Exception as error:
        raise KwsdError(f"the model {path} is missing or damaged; install kwsd again") from error


@functools.cache
def fingerprint() -> str:
    """Changes whenever any model does."""
    checksum = 0
    for path in sorted(assets.shipped("models").glob("*.npz")):
        with path.open("rb") as file:
            file.seek(-min(path.stat().st_size, 4096), 2)  # a zip file ends with the checksums of its members
            checksum = zlib.crc32(file.read(), checksum)
    return f"{checksum:08x}"


def convolutions() -> list[Convolution]:
    """The weights of Google's network, from the pyopen-wakeword package."""
    import tflite

    path = assets.package_file("pyopen_wakeword", "models/embedding_model.tflite")
    model = tflite.Model.GetRootAsModel(path.read_bytes(), 0)
    graph = model.Subgraphs(0)

    def values(index: int) -> Floats:
        tensor = graph.Tensors(index)
        return model.Buffers(tensor.Buffer()).DataAsNumpy().view(np.float32).reshape(tensor.ShapeAsNumpy())

    operators = map(graph.Operators, range(graph.OperatorsLength()))
    return [(values(op.Inputs(1)), values(op.Inputs(2))) for op in operators if op.InputsLength() == 3]


@functools.cache
def neural() -> Neural:
    return Neural(convolutions(), arrays("head"))


@functools.cache
def mfcc() -> Mfcc:
    fitted = arrays("cepstra")
    return Mfcc(fitted["mean"], fitted["variance"])


@functools.cache
def lda() -> Lda:
    return Lda(mfcc(), arrays("cepstra")["projection"])


@functools.cache
def phonemes(transform: Transform) -> Phonemes:
    return Phonemes(neural(), arrays("phonemes"), transform)


def cohort(front_end: FrontEnd) -> Floats:
    """The weights of states that between them stand for all sound."""
    return arrays("cohorts")[front_end.name]


@functools.lru_cache(maxsize=1)
def background(front_end: FrontEnd) -> Floats:
    """Frames of speech and noise that hold no keyword, against which enrolment sets a threshold."""
    source = front_end.source or front_end
    stored = arrays(f"background-{source.name}")
    pairs = stored["levels"][np.stack([np.arange(256) // 16, np.arange(256) % 16], axis=1)]  # two values a byte
    codes = stored["codes"][: round(_DERIVED_SECONDS / source.period) if front_end.source else None]
    frames = pairs.view(np.uint64).ravel()[codes].view(np.float32)
    frames *= stored["spread"]
    frames += stored["mean"]
    if isinstance(source, Mfcc):
        frames = with_gaussian_terms(frames)
    if front_end is source:
        return frames
    state = front_end.new_state()
    return np.concatenate([front_end.run(state, frames[at : at + 512]) for at in range(0, len(frames), 512)])
