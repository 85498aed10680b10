"""The second stage's training data: labelled clips that are cut as candidates are, each clean and in several views."""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.random import Generator

from kwsd.enroll.train import augment
from kwsd.features.mel import HOP
from kwsd.features.neural import PHONETIC_DIM
from kwsd.features.verifier_embedding import PERIOD, normalise_level
from kwsd.kernels.arrays import RATE, Floats, Ints, Seconds
from kwsd.recipes import pretrained
from tools.training.data.augmentation import telephone_band
from tools.training.data.background import frames_of
from tools.training.data.pairs import FRAME_TIMES, FRAMES, log_mel
from tools.training.data.scenes import PAUSE, SCENE_SECONDS, UNLABELLED, Scene, SceneGenerator, perturb_voice
from tools.training.verifier.student import StudentEncoder, base_encoder
from tools.training.work import Work

SHARDS, SCENES = 12, 200
HEAD_SHARDS = 6  # The head learns from this many of the shards.
LENGTHS = 0.96, 1.12, 1.28, 1.52, 1.84  # seconds of a clip
HARSH_VIEWS = False, True, True

# These were set by hand. Speech played backwards stands in for languages that the corpus lacks.
_SOURCE_SHARES = {
    "librispeech": 0.34, "learners": 0.18, "words": 0.15, "synthetic": 0.07, "keywords": 0.14, "backwards": 0.12,
}  # fmt: skip
_SPEEDS = (0.8, 0.87, 0.93, 1.0, 1.0, 1.07, 1.15, 1.25, 1.42)
_VOICE_CHANGE_SHARE, _TELEPHONE_SHARE = 0.25, 0.15
_LEAD_SECONDS, _MIN_TAIL_SECONDS = (0.2, 0.42), 0.18  # A clip has this much before and after its phrase.
_EARLIER_SAMPLES = RATE // 4  # A view is made with this much more before it, whose reverberation reaches the clip.
# A phrase between pauses starts and ends with its clip, which marks it out even from a talker who is this much louder.
_ISOLATED_TALKER_SNR = -5


class Clips(NamedTuple):
    """Clips of one length. The frames are those at `frame_times_of(length)`."""

    convolved: Any  # (clips, views, the encoder's frames, WIDTH): the output of the encoder's convolutions
    encoded: Any  # (clips, frames and the head's context, ENCODED_DIM): the pretrained encoder on the clean audio
    phones: Any  # (clips, frames, 5): each frame's phoneme, between the two before it and the two after it
    timing: Any  # (clips, frames, 2): the share of that phoneme that has passed, and its length in seconds
    rows: Any  # (clips, frames): the numbers of the same frames among the first stage's for the shard's scenes


class Shard(NamedTuple):
    """The clips of some scenes by their length, and the log-mel steps of those scenes."""

    clips: dict[float, Clips]
    log_mel: Floats


def frame_times_of(length: float) -> Seconds:
    """Return the middle times of those frames of a clip that a match could include."""
    return np.arange(0.18, length - 0.15, PERIOD)


def make_shard(work: Work, number: int) -> Shard:
    rng, steps = np.random.default_rng(2000 + number), []
    rows: dict[float, list[Clips]] = {length: [] for length in LENGTHS}
    for i in range(SCENES):
        scene = _draw_scene(work.scenes, rng)
        clean = (scene.samples + augment.noise(rng, len(scene.samples)) * 0.01).astype(np.float32)
        steps.append(log_mel(clean * 0.05))
        voices = scene.samples, perturb_voice(scene.samples, rng)
        labels = [column[(FRAME_TIMES * RATE / HOP).astype(int).clip(0)] for column in _contexts(scene.labels[:, 0])]
        for start, length, isolated in _cuts(scene.labels[:, 0] != PAUSE[0], rng):
            cut = slice(round(start * RATE), round((start + length) * RATE))
            views = [_view(work, voices, cut, harsh, isolated, rng) for harsh in HARSH_VIEWS]
            *convolved, plain = (base_encoder().run_convolutions(normalise_level(x)) for x in (*views, clean[cut]))
            frames = np.rint((start + frame_times_of(length) - FRAME_TIMES[0]) / PERIOD).astype(int)
            rows[length].append(Clips(convolved, plain, labels[0][frames], labels[1][frames], i * FRAMES + frames))
    encoder, types = StudentEncoder(), (np.float16, np.float16, np.int8, np.float16, np.int32)
    clips = {length: Clips(*map(np.array, zip(*rows[length], strict=True), types)) for length in LENGTHS}
    return Shard({n: c._replace(encoded=encode(encoder, c.encoded, n)) for n, c in clips.items()}, np.array(steps))


def clean_frames(work: Work, number: int) -> Floats:
    """Return the phonetic part of the first stage's frames for a shard's clean scenes."""
    steps = work.load(f"clips-{number}", mapped=True).log_mel
    return frames_of(pretrained.neural(), np.array(steps))[:, :PHONETIC_DIM].astype(np.float16)


@torch.no_grad()
def encode(encoder: StudentEncoder, convolved: Any, length: float) -> Any:
    """Return the head's input for each of some clips of that length."""
    batches = torch.from_numpy(convolved).split(16)
    return torch.cat([encoder(batch, frame_times_of(length)).half() for batch in batches]).numpy()


def _draw_scene(generator: SceneGenerator, rng: Generator) -> Scene:
    kind = rng.choice(list(_SOURCE_SHARES), p=list(_SOURCE_SHARES.values()))
    prefix = "l" if kind == "backwards" else kind
    speaker = rng.choice([i for i, name in enumerate(generator.names) if name.startswith(prefix)])
    scene = generator.scene_of(speaker, rng.choice(_SPEEDS), rng, sparse=False)
    if kind != "backwards":
        return scene
    labels = np.where(scene.labels[::-1, :1] == PAUSE[0], PAUSE, UNLABELLED)
    return Scene(scene.samples[::-1].copy(), labels, scene.voice)


def _cuts(spoken: Any, rng: Generator) -> list[tuple[float, float, bool]]:
    """Return each clip's start and length, and whether it holds one whole phrase between pauses."""
    speech, cuts, done = np.flatnonzero(spoken) * HOP / RATE, [], 0.8
    last_before_pause = np.flatnonzero(np.diff(speech, append=np.inf) > 0.14)
    starts, ends = speech[np.r_[0, last_before_pause[:-1] + 1]], speech[last_before_pause]
    while len(left := speech[speech > done]) and left[0] < SCENE_SECONDS - max(LENGTHS) - 0.2:
        start = round((left[0] - rng.uniform(*_LEAD_SECONDS)) / PERIOD) * PERIOD + PERIOD / 2
        end = ends[ends >= left[0]][0]
        fitting = [length for length in LENGTHS if start + length > end + _MIN_TAIL_SECONDS]
        length = fitting[0] if fitting else float(rng.choice(LENGTHS))
        if end > left[0] + 0.15:
            cuts.append((start, length, bool(fitting) and left[0] in starts))
        done = end + 0.005 if fitting else start + length - 0.15
    return cuts


def _view(work: Work, voices: tuple[Floats, Floats], cut: slice, harsh: bool, isolated: bool, rng: Generator) -> Floats:
    speech = voices[int(rng.random() < _VOICE_CHANGE_SHARE)][cut.start - _EARLIER_SAMPLES : cut.stop]
    view = work.augment(speech, rng, harsh, _ISOLATED_TALKER_SNR if isolated else 3)[_EARLIER_SAMPLES:]
    return np.asarray(telephone_band(view) if rng.random() < _TELEPHONE_SHARE else view, np.float32)


def _contexts(states: Ints) -> tuple[Ints, Floats]:
    """Return the phonetic context and the timing of each 10 ms, as `Clips` has them."""
    begins = (np.diff(states // 3, prepend=-2) != 0) | (np.diff(states, prepend=0) < 0)
    starts, number = np.flatnonzero(begins), begins.cumsum() - 1
    lengths = np.diff(starts, append=len(states))[number]
    phones = np.lib.stride_tricks.sliding_window_view(np.pad(states[starts] // 3, 2), 5)[number]
    return phones, np.stack([(np.arange(len(states)) - starts[number] + 0.5) / lengths, lengths * HOP / RATE], axis=1)
