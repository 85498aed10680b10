"""Audio for tests: real speech from the corpus, and a synthetic voice for phrases that it lacks."""

import functools
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest
import soundfile

from kwsd.audio import files
from kwsd.audio.convert import rms
from kwsd.enroll.segment.takes import locate_by_energy
from kwsd.kernels.arrays import RATE

ROOT = Path(__file__).parents[1]
CORPUS = Path(os.environ.get("KWSD_CORPUS") or ROOT.parent / "shared/corpus").absolute() / "dev"

needs_corpus = pytest.mark.skipif(
    not CORPUS.is_dir(), reason="needs KWSD_CORPUS to name a corpus; see docs/measurements/corpus.md"
)


@functools.cache
def say(text, speed=150, voice="en-us", pitch=50):
    with tempfile.NamedTemporaryFile(suffix=".wav") as file:
        subprocess.run(
            ["espeak-ng", "-v", voice, "-s", str(speed), "-p", str(pitch), "-w", file.name, text], check=True
        )
        samples = files.read(Path(file.name), 60)
    return np.trim_zeros(samples.round(4)) * np.float32(0.5)


def takes_of(text):
    return tuple(spaced(say(text, speed, pitch=pitch), gap=0.4) for speed, pitch in ((135, 45), (145, 55), (165, 50)))


def recorded(folder, first=0, last=None):
    """Return clips of the corpus, each at an ordinary level."""
    return [_levelled(path).copy() for path in sorted((CORPUS / folder).iterdir())[first:last]]


@functools.cache
def _levelled(path):
    clip = files.read(path, 3600)
    return clip * (0.05 / rms(locate_by_energy(clip[: 10 * RATE]).word))


def hiss(seconds, level=3e-4, seed=0):
    return np.random.default_rng(seed).standard_normal(round(seconds * RATE), np.float32) * np.float32(level)


def spaced(*clips, gap=1.0):
    """Join the clips with a gap around each, and add the hiss of a quiet room."""
    pause = np.zeros(round(gap * RATE), np.float32)
    samples = np.concatenate([pause, *(part for clip in clips for part in (clip, pause))])
    return samples + hiss(len(samples) / RATE)


def write(folder, *clips):
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{i}.wav" for i in range(len(clips))]
    for path, clip in zip(paths, clips, strict=True):
        soundfile.write(path, clip, RATE)
    return paths


def detect(detector, samples, **options):
    stream = detector.stream(**options)
    return stream.feed(samples) + stream.finish()


def heard(detector, samples):
    return [detection.keyword for detection in detect(detector, samples)]
