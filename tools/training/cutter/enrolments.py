"""Simulated enrolments: recordings of a phrase among other sounds, with the true place of each utterance.

The probabilities and ranges were set by hand. Levels are in dB above the phrase, which has an RMS of 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from kwsd.audio.convert import db_to_amplitude, rms
from kwsd.enroll.segment.energy import WORD_RANGE_DB, levels
from kwsd.enroll.segment.takes import MIN_TAKES
from kwsd.enroll.train import augment
from kwsd.features.mel import HOP
from kwsd.kernels.arrays import RATE, Floats
from tools.training.cutter.phrases import Phrase, Phrases, Token
from tools.training.data.augmentation import telephone_band
from tools.training.data.interference import Banks, knock
from tools.training.data.scenes import Utterance, read_normalised
from tools.training.work import Work

# An enrolment has a kind, and its takes share what lies before and after the phrase.
_KINDS = {
    "three takes": 0.565, "two takes": 0.03, "one take": 0.05, "one file": 0.11, "repeats in takes": 0.03,
    "another phrase": 0.11, "another word in it": 0.03, "cut short": 0.03, "all unlike": 0.025, "a copy": 0.02,
}  # fmt: skip
_SURROUNDINGS = {
    "nothing": 0.26, "sentence": 0.19, "bangs": 0.26, "beeps": 0.07, "mixed": 0.14, "prompt": 0.04, "memo": 0.04,
}  # fmt: skip
_SOUNDS = "nothing", "speech", "word", "bang", "knock", "knock", "click", "breath", "beep"
_MAX_REVERB_SAMPLES = round(0.12 * RATE)  # No more of a room's echo counts as the word.


class Recording(NamedTuple):
    """Audio, with the first sample and the end of each utterance of the phrase."""

    samples: Floats
    words: list[tuple[int, int]]


class Enrolment(NamedTuple):
    kind: str
    surroundings: str
    recordings: list[Recording]


class _Setting(NamedTuple):
    """A room and a microphone."""

    response: Floats
    background: Floats  # a bank of sounds
    snr_db: float
    narrow_band: bool
    trimmed: bool


class Simulator:
    """Makes random enrolments from the training split."""

    def __init__(self, work: Work, rng: Generator) -> None:
        self._rng, self._phrases = rng, Phrases(work)
        self._banks: Banks = work.load("banks", mapped=True)
        self._sounds = [read_normalised(path) for path in sorted(work.corpus.glob("sounds/*"))]
        self._hisses = np.array([augment.noise(rng, 4 * RATE) for _ in range(40)])
        self._hisses[:12] = rng.standard_normal((12, 4 * RATE))
        self._babbles = np.array([self._babble() for _ in range(60)])
        readers = ([u for u in utterances if len(u.words) > 10] for utterances in work.scenes.speakers)
        self._readers = [sentences for sentences in readers if len(sentences) > 4]

    def enrolment(self) -> Enrolment:
        rng, phrase = self._rng, self._phrases.draw(self._rng)
        kind, surroundings = (str(rng.choice(list(x), p=list(x.values()))) for x in (_KINDS, _SURROUNDINGS))
        if kind not in ("three takes", "two takes") and rng.random() < 0.55:
            surroundings = "nothing"
        sides = {
            "sentence": [("speech", "speech")] * 3 + [("speech", "nothing"), ("nothing", "speech"), ("word", "word")],
            "bangs": [("bang", "bang")] * 3 + [("nothing", "knock")] * 2 + [("knock", "knock"), ("bang", "nothing")],
            "beeps": [("beep", "beep"), ("beep", "nothing"), ("nothing", "beep")],
            "mixed": [tuple(rng.choice(_SOUNDS, 2))],
            "prompt": [("prompt", "nothing")] * 3 + [("nothing", "prompt")],
            "memo": [("memo", "memo")],
        }.get(surroundings, [("nothing", "nothing")])
        around, share = sides[rng.integers(len(sides))], rng.choice([1, 1, 0.6])
        shared_sounds = {"prompt": self._prompt(), "beep": self._beep()}
        setting, moving = self._setting(), rng.random() < (0.7 if len(phrase.voices) > 1 else 0.15)
        reader, recordings = self._readers[rng.integers(len(self._readers))], []
        for number, said in enumerate(self._utterances(kind, phrase, surroundings == "sentence")):
            here = [side if rng.random() < share else "nothing" for side in around]
            if said[0].start > RATE // 4 and said[0].sentence:
                here = ["nothing", "nothing"]
            before, after = (shared_sounds.get(side, self._sound(side, phrase, number, reader)) for side in here)
            parts: list[Floats | Token] = [before, self._gap(here[0])]
            for token in said:
                parts += [token, self._silence(phrase.pause_seconds * 1.3 + 0.15 + rng.uniform(0, 1.1) ** 2)]
            recording = self._record([*parts[:-1], self._gap(here[1]), after], self._setting() if moving else setting)
            unlike = kind == "all unlike" or (number == 0 and kind.startswith("another"))
            recordings.append(recording._replace(words=[]) if unlike else recording)
        return Enrolment(kind, surroundings, recordings)

    def _utterances(self, kind: str, phrase: Phrase, in_sentence: bool) -> list[list[Token]]:
        """Return what is said in each recording. If one recording is faulty, it is the first."""
        rng = self._rng
        if kind == "one file":
            return [[phrase.say(i, rng) for i in range(rng.choice([2, 3, 3, 3, 4, 6]))]]
        count = {"one take": 1, "two takes": 2}.get(kind, MIN_TAKES)
        in_sentence &= kind == "three takes" and rng.random() < 0.6
        said = [[phrase.say(i, rng, in_sentence=in_sentence)] for i in range(count)]
        if kind == "repeats in takes":
            for i, tokens in enumerate(said):
                tokens += [
                    phrase.say(MIN_TAKES * j + i + j, rng) for j in range(1, rng.integers(2 if i == 0 else 1, 4))
                ]
        elif kind == "a copy":
            said[0] = said[1]
        elif kind == "cut short":
            whole = said[0][0]
            lost = int(rng.uniform(0.25, 0.5) * (whole.end - whole.start))
            part = (
                whole._replace(end=whole.end - lost) if rng.random() < 0.7 else whole._replace(start=whole.start + lost)
            )
            said[0] = [part.cut()]
        elif kind in ("another phrase", "another word in it", "all unlike"):
            for i in range(count if kind == "all unlike" else 1):
                kept = phrase.texts[: len(phrase.texts) // 2] if kind == "another word in it" else []
                texts = [*kept, *(phrase.other_text(i, rng) for _ in phrase.texts[len(kept) :])]
                other = self._phrases.draw(rng) if not kept and rng.random() < 0.3 else phrase._replace(texts=texts)
                said[i] = [(other if other.texts != phrase.texts else phrase._replace(texts=texts)).say(i, rng)]
        return said

    def _setting(self) -> _Setting:
        rng, banks = self._rng, self._banks
        if rng.random() < 0.3:
            response = np.array(banks.rooms[rng.integers(len(banks.rooms)), 0])
        else:
            response = augment.random_filter(rng, rng.uniform(0, 4), rng.normal(0, 1))[96:]
        bank, low, high = [
            (self._hisses, 25, 60), (self._hisses, 12, 45), (banks.noises, 25, 55), (banks.noises, 6, 30),
            (banks.music, 6, 22), (banks.talkers, 9, 22), (self._babbles, 7, 20),
        ][rng.choice(7, p=[0.28, 0.13, 0.14, 0.11, 0.11, 0.11, 0.12])]  # fmt: skip
        if rng.random() < 0.06:  # The same sound plays behind each take.
            bank = bank[None, rng.integers(len(bank)), : 3 * RATE]
        return _Setting(response, bank, rng.uniform(low, high), rng.random() < 0.15, rng.random() < 0.15)

    def _record(self, parts: list[Floats | Token], setting: _Setting) -> Recording:
        """Join the parts, of which the tokens are the phrase, and pass them through a room and a microphone."""
        rng = self._rng
        lead, tail = (self._silence(rng.uniform(0.15, 0.8)) for _ in range(2))
        sounds = [
            lead,
            *(p.recording * db_to_amplitude(rng.normal(0, 2)) if isinstance(p, Token) else p for p in parts),
        ]
        offsets = np.cumsum([len(sound) for sound in sounds])
        samples = augment.convolve(np.concatenate([*sounds, tail]), setting.response)
        noise = self._excerpt(setting.background[rng.integers(len(setting.background))], len(samples) / RATE)
        places = [(part, int(at)) for part, at in zip(parts, offsets, strict=False) if isinstance(part, Token)]
        words = [np.add(_boundaries(token, setting.response, noise), at) for token, at in places]
        samples += noise * db_to_amplitude(-setting.snr_db)
        if rng.random() < 0.08:
            samples += np.sin(np.arange(len(samples)) * (2 * np.pi * rng.choice([50, 60, 120]) / RATE)) * rng.random()
        if rng.random() < 0.04:
            samples = samples.clip(-2, 2)
        if setting.narrow_band:
            samples = telephone_band(samples)
        first, end = 0, len(samples)
        if setting.trimmed and sum(len(part) for part in (parts[0], parts[-1])) == 0:
            margins = (RATE * rng.uniform(-0.03, 0.12, 2)).astype(int)
            first, end = max(words[0][0] - margins[0], 0), min(words[-1][1] + margins[1], end)
        padding = rng.integers(RATE, size=2) * (rng.random(2) < 0.07)
        words = [word.clip(first, end) - first + padding[0] for word in words]
        return Recording(np.pad(samples[first:end], padding) * np.float32(0.03), [(a, b) for a, b in words])

    def _sound(self, kind: str, phrase: Phrase, number: int, reader: list[Utterance]) -> Floats:
        """Return a sound to put beside the phrase, which is different in each take."""
        rng = self._rng
        if kind in ("speech", "memo"):
            seconds = rng.uniform(0.4, 1.6) if kind == "speech" else rng.uniform(1.5, 6)
            sentence = reader[rng.integers(len(reader))]  # One voice matches itself by chance better than two do.
            speech = sentence.recorded[sentence.words[0][0] * HOP : sentence.words[-1][1] * HOP]
            return self._at_level(self._excerpt(speech, seconds).astype(np.float32), rng.normal(-1, 3))
        if kind == "word":
            other = phrase._replace(texts=[phrase.other_text(number, rng)]).say(number, rng)
            return self._at_level(other.cut().recording, rng.normal(-1, 3))
        if kind == "bang":
            source, seconds = self._sounds[rng.integers(len(self._sounds))], rng.uniform(0.15, 0.9)
            sound = max((self._excerpt(source, seconds) for _ in range(3)), key=rms)
            return self._at_level(augment.change_speed(sound, 1.3 ** rng.uniform(-1, 1)), rng.uniform(-8, 16))
        if kind == "knock" and rng.random() < 0.6:
            sound = self._excerpt(self._sounds[rng.integers(len(self._sounds))], 1)
            sound = np.roll(sound, HOP - np.abs(sound).argmax())[: int(rng.uniform(0.08, 0.3) * RATE)]
            return self._at_level(sound * np.exp(-np.linspace(0, rng.uniform(1, 6), len(sound))), rng.uniform(-10, 16))
        if kind == "knock":
            return self._at_level(knock(rng), rng.uniform(-15, 18))
        if kind == "click":
            return self._at_level(rng.standard_normal(rng.integers(40, 400)), rng.uniform(-15, 15))
        if kind == "breath":
            hiss = augment.noise(rng, int(rng.uniform(0.2, 0.6) * RATE))
            return self._at_level(hiss * np.hanning(len(hiss)), rng.uniform(-32, -12))
        return self._silence(0)

    def _gap(self, beside: str) -> Floats:
        rng = self._rng
        if beside in ("speech", "word"):
            return self._silence(rng.uniform(0, rng.choice([0.05, 0.15, 0.15, 0.8])))
        return self._silence({"nothing": 0, "memo": 0.2, "prompt": 0.25}.get(beside, 0.07) * rng.uniform(0.5, 5))

    def _babble(self) -> Floats:
        """Return a few people who talk across a room, over some noise."""
        rng, banks = self._rng, self._banks
        talk = np.sum([self._excerpt(self._talker(), 8) * rng.lognormal(0, 0.5) for _ in range(rng.integers(2, 8))], 0)
        talk = augment.convolve(talk / rms(talk), np.array(banks.rooms[rng.integers(len(banks.rooms)), 1]))
        return self._at_level(talk + self._excerpt(banks.noises[rng.integers(len(banks.noises))], 8) * rng.random(), 0)

    def _prompt(self) -> Floats:
        return self._at_level(self._excerpt(self._talker(), self._rng.uniform(0.6, 2.2)), self._rng.uniform(-12, 6))

    def _beep(self) -> Floats:
        phase = np.arange(int(self._rng.uniform(0.08, 0.4) * RATE)) * (2 * np.pi * self._rng.uniform(300, 2500) / RATE)
        return self._at_level(np.sin(phase), self._rng.uniform(-15, 8))

    def _talker(self) -> Floats:
        return self._banks.talkers[self._rng.integers(len(self._banks.talkers))]

    def _excerpt(self, source: Floats, seconds: float) -> Floats:
        return np.asarray(source).take(self._rng.integers(len(source)) + np.arange(round(seconds * RATE)), mode="wrap")

    @staticmethod
    def _at_level(sound: Floats, level: float) -> Floats:
        return np.asarray(sound * (db_to_amplitude(level) / rms(sound)), np.float32)

    @staticmethod
    def _silence(seconds: float) -> Floats:
        return np.zeros(int(seconds * RATE), np.float32)


def _boundaries(token: Token, response: Floats, noise: Floats) -> tuple[int, int]:
    """Return where the token's words, heard alone in a quiet room, are within WORD_RANGE_DB of their peak."""
    margin = 0 if token.sentence else 3 * HOP
    alone, padding = token.cut(margin, margin), _MAX_REVERB_SAMPLES - margin
    heard = augment.convolve(np.pad(alone.recording, padding), response)
    level, _ = levels(heard + np.resize(noise, len(heard)) * db_to_amplitude(-WORD_RANGE_DB - 15))
    loud = np.flatnonzero(level > level.max() - WORD_RANGE_DB) * HOP - padding + token.start - alone.start
    return max(int(loud[0]), token.start - margin), int(loud[-1]) + HOP
