"""Banks of noise, music, talkers and rooms, which are made once so that augmenting a clip costs little.

The probabilities and ranges were set by hand.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from kwsd.audio.convert import db_to_amplitude, rms
from kwsd.enroll.train import augment
from kwsd.features.mel import HOP
from kwsd.kernels.arrays import RATE, Floats
from tools.training.data.scenes import SCENE_SECONDS, Utterance, read_normalised

_PIECE = SCENE_SECONDS * RATE  # samples
_NOISES, _MUSIC, _TALKERS, _ROOMS = 500, 300, 700, 1200
_RESPONSE = 8000  # samples
_ROOM_SHARES = {"statistical": 0.5, "image sources": 0.22, "real": 0.28}
_SCALE = np.array([0, 2, 4, 5, 7, 9, 11])  # the semitones of a major scale


class Banks(NamedTuple):
    """Each piece of sound has an RMS of 1."""

    noises: Floats  # (pieces, samples)
    music: Floats
    talkers: Floats
    rooms: Floats  # (rooms, 2 places in the room, samples)


def make_banks(corpus: Path, sentences: Sequence[Utterance]) -> Banks:
    rng = np.random.default_rng(6000)
    noises, sounds, music, rooms = (
        [read_normalised(path) for path in sorted(corpus.glob(pattern))]
        for pattern in ("noise/*", "sounds/*", "sounds/music.*", "rooms/*")
    )
    talkers = np.array([_talker(sentences, rng) for _ in range(_TALKERS)])
    return Banks(
        np.array([_noise(noises, sounds, talkers, rng) for _ in range(_NOISES)]),
        np.array([_perturbed_excerpt(music, rng, 1.6, 5) if i % 2 else _synthetic_music(rng) for i in range(_MUSIC)]),
        talkers,
        np.array([[np.pad(r, (0, _RESPONSE))[:_RESPONSE] for r in _room(rooms, rng)] for _ in range(_ROOMS)]),
    )


def _talker(sentences: Sequence[Utterance], rng: Generator) -> Floats:
    """Return unbroken speech: sentences without the silence at their ends."""
    chosen = (sentences[i] for i in rng.integers(len(sentences), size=10))
    parts = [u.samples[u.words[0][0] * HOP : (u.words[-1][1] + 15) * HOP] for u in chosen if u.words]
    return _perturbed_excerpt([np.concatenate(parts)], rng, 1.2, rng.uniform(0, 4))


def _noise(noises: Sequence[Floats], sounds: Sequence[Floats], talkers: Floats, rng: Generator) -> Floats:
    total = np.zeros(_PIECE, np.float32)
    for layer in range(rng.integers(1, 3)):
        kind = rng.choice(["noise", "sound", "babble", "clatter", "hiss"], p=[0.3, 0.15, 0.2, 0.15, 0.2])
        if kind == "hiss":
            part = augment.noise(rng, _PIECE)
        elif kind == "clatter":
            part = _clatter(rng) + augment.noise(rng, _PIECE) * rng.uniform(0.1, 1)
        elif kind == "babble":
            crowd = talkers[rng.integers(len(talkers), size=rng.integers(4, 14))].sum(axis=0)
            part = augment.convolve(crowd, augment.room_response(rng))
        else:
            part = _perturbed_excerpt(noises if kind == "noise" else sounds, rng, 1.6, 6)
        total += part / rms(part) * rng.uniform(0.3, 1) ** layer
    return total / rms(total)


def _perturbed_excerpt(sources: Sequence[Floats], rng: Generator, speed: float, depth: float) -> Floats:
    """Return a random excerpt of one of the sources, with a random change of speed and a random filter."""
    source, factor = sources[int(rng.integers(len(sources)))], speed ** rng.uniform(-1, 1)
    source_length = int(_PIECE * factor) + HOP
    at = rng.integers(max(len(source) - source_length, 1))
    part = augment.change_speed(np.resize(source[at : at + source_length], source_length), factor)[:_PIECE]
    return augment.convolve(part / rms(part), augment.random_filter(rng, depth))


def knock(rng: Generator) -> Floats:
    """Return a quarter of a second of a knock, a clink or a drip: a few damped resonances, and noise."""
    seconds = np.arange(RATE // 4) / RATE
    resonance = sum(np.sin(2 * np.pi * hertz * seconds) for hertz in np.exp(rng.uniform(5.3, 8.5, 5)))
    sound = (resonance + rng.normal(0, rng.uniform(0, 3), len(seconds))) * np.exp(
        -seconds * np.exp(rng.uniform(2.5, 6))
    )
    return np.asarray(sound, np.float32)


def _clatter(rng: Generator) -> Floats:
    total = np.zeros(_PIECE, np.float32)
    for _ in range(3):
        impulses, count = np.zeros(_PIECE, np.float32), int(SCENE_SECONDS * np.exp(rng.uniform(-0.7, 3)))
        impulses[rng.integers(_PIECE, size=count)] = rng.lognormal(0, 0.8, count)
        total += augment.convolve(impulses, knock(rng))
    return total / rms(total)


def _synthetic_music(rng: Generator) -> Floats:
    """Return a few instruments that play random notes of one scale, and drums. The corpus has little music."""
    beat, key = int(RATE * rng.uniform(0.1, 0.3)), rng.uniform(45, 90)  # samples; Hz
    total = np.zeros(_PIECE, np.float32)
    for octave in (0, *rng.integers(1, 4, rng.integers(2, 6))):
        total += _instrument(key * 2**octave, beat * int(rng.choice([1, 2, 2, 4, 8])), rng) * rng.lognormal(0, 0.5)
    for _ in range(rng.integers(4)):
        impulses = np.zeros(_PIECE, np.float32)
        impulses[::beat] = np.resize(np.roll(np.r_[1, rng.random(7) < 0.3], rng.integers(8)), len(impulses[::beat]))
        drum = augment.convolve(impulses, knock(rng))
        total += drum / rms(drum) * rng.lognormal(-0.3, 0.5)
    return augment.convolve(total / rms(total), augment.random_filter(rng, 4))


def _instrument(lowest_hertz: float, note_samples: int, rng: Generator) -> Floats:
    """Return notes of one timbre by wavetable synthesis."""
    notes = lowest_hertz * 2 ** (rng.choice(_SCALE, _PIECE // note_samples + 1) / 12)
    vibrato = 1 + rng.choice([0, 0, 0.01]) * np.sin(np.arange(_PIECE) * (2 * np.pi * 5.5 / RATE))
    cycles = np.cumsum(notes.repeat(note_samples)[:_PIECE] * vibrato / RATE)
    harmonics = np.arange(1, max(int(RATE / 4 / lowest_hertz), 2))
    table = np.fft.irfft(np.r_[0, rng.lognormal(0, 0.8, len(harmonics)) * harmonics ** -rng.uniform(0.5, 2)], 4096)
    seconds = np.arange(note_samples) / RATE
    envelope = np.exp(-seconds * rng.uniform(0, 12)) * (1 - np.exp(-seconds / rng.choice([0.003, 0.02, 0.1])))
    envelope *= (seconds[::-1] / 0.01).clip(0, 1)
    sound = table[(cycles * len(table)).astype(int) % len(table)] * np.resize(envelope, _PIECE)
    return np.asarray(sound / rms(sound), np.float32)


def _room(real: Sequence[Floats], rng: Generator) -> list[Floats]:
    """Return the responses from two places in one room."""
    kind = rng.choice(list(_ROOM_SHARES), p=list(_ROOM_SHARES.values()))
    if kind == "statistical":
        rt60 = rng.uniform(0.2, 0.9)
        return [augment.room_response(rng, rt60) for _ in range(2)]
    if kind == "real":
        response, speed = real[int(rng.integers(len(real)))], rng.uniform(0.7, 1.4)
        responses = [augment.change_speed(response, speed * factor) for factor in (1, rng.uniform(1.03, 1.1))]
        responses[1][:48] *= db_to_amplitude(rng.uniform(-6, 3))
    else:
        responses = _image_source_responses(rng)
    return [np.convolve(response, augment.random_filter(rng, 3))[96:].astype(np.float32) for response in responses]


def _image_source_responses(rng: Generator) -> list[Floats]:
    """Simulate a box-shaped room, and return two responses that each start at their direct sound."""
    import pyroomacoustics

    size = rng.uniform([3, 3, 2.3], [8, 7, 3.2])  # metres
    absorption, order = pyroomacoustics.inverse_sabine(rng.uniform(0.2, 0.7), size)
    walls = pyroomacoustics.Material(absorption)
    room = pyroomacoustics.ShoeBox(size, fs=RATE, materials=walls, max_order=min(order, 28))
    microphone, *sources = rng.uniform([0.2, 0.2, 0.5], size - [0.2, 0.2, 0.5], (3, 3))
    room.add_microphone(microphone)
    for source in sources:
        room.add_source(source)
    room.compute_rir()
    return [r[max(np.argmax(np.abs(r) > 0.3 * np.abs(r).max()) - 8, 0) :] for r in room.rir[0]]
