"""Synthetic training scenes: one voice's labelled words and sentences, with pauses between them.

The probabilities and ranges were set by hand.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from numpy.random import Generator
from numpy.typing import NDArray

from kwsd.audio.convert import db_to_amplitude, rms
from kwsd.enroll.train import augment
from kwsd.features.mel import HOP
from kwsd.kernels.arrays import RATE, Floats, Ints
from tools.training.data.speech import decoded_speech, transcripts
from tools.training.data.synthesis import Group, Spoken

SCENE_SECONDS = 16
SPEEDS = (0.8, 0.87, 0.93, 1.0, 1.07, 1.15, 1.25)  # Each speed turns a speaker into a new voice.
PAUSE = (1, 97)  # the phoneme state and the triphone state of silence
UNLABELLED = -1

AlignmentRow = tuple[int, int, int, int, int]  # word number, phoneme state, triphone state, first 10 ms frame, frames


@dataclass
class Utterance:
    """One recording of the training split, with its labels."""

    recorded: NDArray[Any]
    gain: float  # the factor that gives the recording an RMS of 1
    labels: Ints  # (10 ms frames, 2): phoneme state and triphone state
    words: list[tuple[int, int]]  # each word's first and last frame; empty for a take of one isolated word
    text: str = ""

    @property
    def samples(self) -> Floats:
        return self.recorded * np.float32(self.gain)


@dataclass
class Scene:
    """SCENE_SECONDS of clean speech from one voice, with the labels of each 10 ms as in `Utterance`."""

    samples: Floats
    labels: Ints
    voice: int


def read_normalised(path: Path) -> Floats:
    samples = soundfile.read(path, dtype="float32")[0]
    return samples / rms(samples)


def perturb_voice(samples: Floats, rng: Generator) -> Floats:
    """Return the same speech at the same pace, as if from a larger or a smaller speaker."""
    factor = rng.uniform(1.05, 1.22) ** rng.choice([-1, 1])
    return augment.change_pitch(samples, factor)


class SceneGenerator:
    """The training split's speech and some synthetic phrases, from which random scenes are made."""

    def __init__(
        self, corpus: Path, work: Path, alignments: Mapping[str, Sequence[AlignmentRow]], synthetic: Sequence[Group]
    ) -> None:
        speakers: dict[str, list[Utterance]] = {}
        speech, texts = decoded_speech(work), transcripts(corpus)
        for name, rows in alignments.items():
            speaker = name.split("-")[0] if "-" in name else name[:-4]
            speakers.setdefault(speaker, []).append(_aligned_utterance(speech[name], np.array(rows), texts[name]))
        self.sentences = [
            u for name, utterances in speakers.items() if not name.startswith("words") for u in utterances
        ]
        for voice in sorted(corpus.glob("keywords/*/*")):
            speakers[f"keywords/{voice.name}"] = [
                _isolated_utterance(read_normalised(path)) for path in sorted(voice.glob("*/*"))
            ]
        for takes in (takes for group in synthetic for takes in group):
            for number, spoken in enumerate(takes):
                speakers.setdefault(f"synthetic/{number}", []).append(_synthetic_utterance(spoken))
        self.names, self.speakers = list(speakers), list(speakers.values())
        shares = (
            np.array([sum(len(utterance.recorded) for utterance in utterances) for utterances in self.speakers]) ** 0.8
        )
        # Isolated words are drawn more often, because wake words are said in that way.
        shares *= [2 if name.startswith(("words", "keywords")) else 1 for name in self.names]
        shares *= [0.25 if name.startswith("synthetic") else 1 for name in self.names]
        self.shares = shares / shares.sum()

    def scene(self, rng: Generator, *, sparse: bool = True) -> Scene:
        """Return a scene of a random speaker at a random speed. A `sparse` scene also has long pauses."""
        speaker, speed = rng.choice(len(self.speakers), p=self.shares), rng.integers(len(SPEEDS))
        return replace(
            self.scene_of(speaker, SPEEDS[speed], rng, sparse=sparse), voice=int(speaker * len(SPEEDS) + speed)
        )

    def scene_of(self, speaker: int, speed: float, rng: Generator, *, sparse: bool) -> Scene:
        """Return clean speech that resembles wake words: mostly a few words at a time, and often slowed down."""
        utterances, frames = self.speakers[speaker], SCENE_SECONDS * RATE // HOP
        samples, labels = np.zeros(frames * HOP, np.float32), np.tile(PAUSE, (frames, 1))
        at = int(rng.integers(150 if sparse else 50))
        while at < frames:
            part, part_labels = _excerpt(utterances[rng.integers(len(utterances))], rng)
            part = augment.change_speed(part, speed)
            if rng.random() < 0.5:
                part = augment.stretch(part, speed * rng.uniform(0.9, 1.5))
            count = len(part) // HOP
            part_labels = part_labels[((np.arange(count) + 0.5) * len(part_labels) / count).astype(int)][: frames - at]
            labels[at : at + count] = part_labels
            samples[at * HOP : (at + count) * HOP] = part[: len(part_labels) * HOP] * db_to_amplitude(rng.normal(0, 2))
            at += count + _pause_frames(rng, sparse)
        return Scene(samples, labels, speaker)


def _pause_frames(rng: Generator, sparse: bool) -> int:
    if sparse:
        return int(rng.choice([0, int(rng.integers(15, 90)), int(rng.integers(90, 300))], p=[0.25, 0.5, 0.25]))
    return 0 if rng.random() < 0.3 else int(rng.integers(15, 90))


def _aligned_utterance(recorded: NDArray[np.int16], rows: Ints, text: str) -> Utterance:
    labels = np.repeat(rows[:, 1:3], rows[:, 4], axis=0)
    labels[labels[:, 0] < 3] = PAUSE
    words = [rows[rows[:, 0] == word] for word in np.unique(rows[rows[:, 1] >= 3, 0])]
    return Utterance(
        recorded[HOP // 2 :],
        1 / rms(recorded.astype(np.float32)),
        labels,
        [(word[0, 3], word[-1, 3] + word[-1, 4]) for word in words],
        text,
    )


def _isolated_utterance(samples: Floats) -> Utterance:
    """Return a take of one word with no transcript: its loud part is unlabelled, and the rest is a pause."""
    power = np.square(samples[: len(samples) // HOP * HOP]).reshape(-1, HOP).mean(1)
    loud = np.flatnonzero(power > power.max() / 300)
    labels = np.tile(PAUSE, (len(power), 1))
    labels[loud[0] : loud[-1] + 1] = UNLABELLED
    return Utterance(samples, 1 / rms(samples[loud[0] * HOP : (loud[-1] + 1) * HOP]), labels, [])


def _synthetic_utterance(spoken: Spoken) -> Utterance:
    """Return a synthetic phrase, which has phoneme states but no triphone states."""
    assert spoken.states is not None
    frames = np.flatnonzero(spoken.states >= 3)
    samples = spoken.samples[frames[0] * HOP : (frames[-1] + 1) * HOP]
    labels = np.stack([spoken.states[frames], np.full(len(frames), UNLABELLED)], axis=1)
    return Utterance(samples, 1 / rms(samples), labels, [])


def _excerpt(utterance: Utterance, rng: Generator) -> tuple[Floats, Ints]:
    start, end = 0, len(utterance.labels)
    if utterance.words:
        count = int(rng.integers(1, 4) if rng.random() < 0.6 else rng.integers(4, 16))
        first = rng.integers(max(len(utterance.words) - count, 0) + 1)
        words = utterance.words[first : first + count]
        start, end = words[0][0], words[-1][1]
    part = utterance.recorded[start * HOP : end * HOP] * np.float32(utterance.gain)
    part[:120] *= np.linspace(0, 1, 120)
    part[-240:] *= np.linspace(1, 0, 240)
    return part, utterance.labels[start:end]
