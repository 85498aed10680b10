"""Train the VAD, which tells the nearest voice from pauses, breaths, beeps and noise in the first stage's frames."""

from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from kwsd.audio.convert import db_to_amplitude, rms
from kwsd.enroll.train import augment
from kwsd.features.front_end import extract_features
from kwsd.features.mel import HOP
from kwsd.features.neural import PHONETIC_DIM
from kwsd.kernels.arrays import RATE, Floats, Ints
from kwsd.kernels.simd import LANES
from kwsd.recipes import pretrained
from tools.training.common.fitting import fit
from tools.training.data.pairs import FRAME_TIMES
from tools.training.data.scenes import PAUSE, read_normalised
from tools.training.work import Work

_SCENES, _STEPS, _BATCH = 220, 2400, 512  # These were set by hand.


def train_vad(work: Work) -> dict[str, Any]:
    rng = np.random.default_rng(997)
    torch.manual_seed(0)
    sounds = [read_normalised(path) for path in sorted(work.corpus.glob("sounds/*"))]
    scenes = [_labelled_frames(work, sounds, rng) for _ in range(_SCENES)]
    frames, spoken = (torch.tensor(np.concatenate(part)).float() for part in zip(*scenes, strict=True))
    scale = PHONETIC_DIM**0.5  # This gives the inputs unit variance.
    hidden, out = nn.Linear(PHONETIC_DIM, LANES), nn.Linear(LANES, 1)
    network = nn.Sequential(hidden, nn.ReLU(), out)

    def loss_of_batch() -> Tensor:
        chosen = torch.randint(len(frames), (_BATCH,))
        inputs = frames[chosen] * scale + 0.2 * torch.randn(_BATCH, PHONETIC_DIM)
        return functional.binary_cross_entropy_with_logits(network(inputs)[:, 0], spoken[chosen])

    fit(network, _STEPS, loss_of_batch)
    weights = {
        "0.matrix": hidden.weight.T * scale,
        "0.bias": hidden.bias,
        "1.matrix": out.weight[0],
        "1.bias": out.bias,
    }
    return {name: values.detach().numpy() for name, values in weights.items()}


def _labelled_frames(work: Work, sounds: list[Floats], rng: Generator) -> tuple[Floats, Ints]:
    scene = work.scenes.scene(rng)
    samples, spoken = scene.samples, scene.labels[:, 0] != PAUSE[0]
    for at in rng.integers(len(spoken) - 100, size=24):
        sound = _non_speech_sound(sounds, rng)
        if not spoken[max(at - 4, 0) : at + len(sound) // HOP + 4].any():
            samples[at * HOP : at * HOP + len(sound)] += sound
    augmented = work.augment(samples, rng, harsh=rng.random() < 0.3) * 0.05
    frames = extract_features(pretrained.neural(), augmented.astype(np.float32))[:, :PHONETIC_DIM]
    return frames, spoken[(FRAME_TIMES * RATE / HOP).astype(int).clip(0)]


def _non_speech_sound(sounds: list[Floats], rng: Generator) -> Floats:
    """Return less than a second of a sound that is not speech, at a plausible level beside speech with an RMS of 1."""
    kind, length = rng.choice(["breath", "tones", "sound"]), int(rng.uniform(0.15, 0.9) * RATE)
    if kind == "breath":
        sound = augment.convolve(
            rng.standard_normal(length, np.float32), augment.random_filter(rng, 6, rng.uniform(-3, 3))
        )
        sound, level = sound * np.hanning(length), rng.uniform(-32, -12)
    elif kind == "tones":
        hertz = np.exp(rng.uniform(5.7, 8.1, rng.integers(1, 4)))
        phase = np.cumsum(hertz[np.arange(length) * len(hertz) // length]) * 2 * np.pi / RATE
        sound = (np.sin(phase) * rng.choice([1, 1, 9])).clip(-1, 1) * np.exp(
            -np.linspace(0, rng.choice([0, 4]), length)
        )
        sound, level = sound[: length // rng.integers(1, 4)], rng.uniform(-20, 6)
    else:
        source = sounds[rng.integers(len(sounds))]
        at = rng.integers(len(source) - length)
        sound, level = source[at : at + length] * np.hanning(length) ** 0.3, rng.uniform(-20, 6)
    return np.asarray(sound / rms(sound) * db_to_amplitude(level), np.float32)
