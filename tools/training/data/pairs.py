"""The first stage's training data: the embedding network's inner layers for a mild and a harsh view of each scene."""

import functools
from typing import Any

import numpy as np

from kwsd.features import mel
from kwsd.features.embedding import add_embedding
from kwsd.features.gate import SILENT_STEP, GateAndGain
from kwsd.features.network import Builder, Network
from kwsd.features.neural import INNER_DIM, NeuralFrontEnd
from kwsd.features.verifier_embedding import PERIOD
from kwsd.kernels.arrays import RATE, Floats, Ints
from kwsd.store import shipped
from tools.training.data.augmentation import with_bangs
from tools.training.data.scenes import SCENE_SECONDS, perturb_voice
from tools.training.work import Work

SCENES = 500  # in each shard, which takes 0.5 GB
SHARDS = 14
FRAMES = SCENE_SECONDS * RATE // mel.STEP * NeuralFrontEnd.frames_per_step
# These are the times, in seconds, of the middle of the sound that each frame describes.
FRAME_TIMES = (np.arange(FRAMES) + 0.5) * PERIOD - NeuralFrontEnd.lag
# This many 10 ms frames lie between a frame's middle and its last sample.
LABEL_DELAY = round((NeuralFrontEnd.lag + 0.02) * RATE / mel.HOP)

# These shares of the scenes, set by hand, also have long pauses, and a changed voice or bangs in the harsh view.
_SPARSE_SHARE, _VOICE_CHANGE_SHARE, _BANG_SHARE = 0.6, 0.45, 0.15


@functools.cache
def _network() -> Network:
    builder = Builder()
    source, blocks = add_embedding(builder, shipped.convolutions())
    return builder.build(source, blocks[2:])


def log_mel(samples: Floats) -> Floats:
    padded = np.pad(samples.astype(np.float32), (mel.OVERLAP, 0))
    return GateAndGain(gated=False).feed(mel.magnitudes(padded))[0]


def make_shard(work: Work, shard: int) -> dict[str, Any]:
    rng, network = np.random.default_rng(shard), _network()
    inner, labels, voices = np.zeros((SCENES, 2, FRAMES, INNER_DIM), np.float16), [], []
    voice_changed = rng.random(SCENES) < _VOICE_CHANGE_SHARE
    for i in range(SCENES):
        scene = work.scenes.scene(rng, sparse=rng.random() < _SPARSE_SHARE)
        labels.append(scene.labels.astype(np.int16))
        voices.append(scene.voice)
        for harsh in (False, True):
            samples = perturb_voice(scene.samples, rng) if harsh and voice_changed[i] else scene.samples
            samples = work.augment(samples, rng, harsh)
            steps = log_mel((with_bangs(samples, rng) if harsh and rng.random() < _BANG_SHARE else samples) * 0.05)
            steps += rng.normal(0, 0.6)  # A random gain keeps the head from relying on the automatic gain control.
            state = network.new_state()
            network.run(state, np.repeat(SILENT_STEP, 12, axis=0))
            inner[i, int(harsh)] = network.run(state, steps).reshape(FRAMES, INNER_DIM)
    return {"inner": inner, "labels": np.array(labels), "voices": np.array(voices), "voice_changed": voice_changed}


class Pairs:
    """The inner layers and the labels of the scenes in all the shards."""

    def __init__(self, work: Work) -> None:
        stored = work.parts("pairs", range(SHARDS), mapped=True)
        self._inner = [shard["inner"] for shard in stored]
        self._labels, self.voices, self.voice_changed = (
            np.concatenate([shard[name] for shard in stored]) for name in ("labels", "voices", "voice_changed")
        )

    def inner(self, scene: int | np.integer) -> Floats:
        """Return one scene's inner layers, as (2 views, FRAMES, INNER_DIM)."""
        return self._inner[scene // SCENES][scene % SCENES]

    def labels(self, offset: int = 0) -> Ints:
        """Return (scenes, FRAMES, 2): the phoneme and triphone states `offset` * 10 ms after each frame's middle."""
        return self._labels[:, (4 * np.arange(1, FRAMES + 1) - LABEL_DELAY + offset).clip(0)].astype(np.int64)
