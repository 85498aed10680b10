"""Phrases that are said several times, by one voice or by several, from real and from synthetic speech.

The probabilities and ranges were set by hand.
"""

import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from kwsd.audio.convert import rms
from kwsd.enroll.segment.energy import find_word
from kwsd.enroll.segment.takes import MIN_TAKES
from kwsd.enroll.train import augment
from kwsd.features.mel import HOP
from kwsd.kernels.arrays import RATE, Floats
from tools.training.data.scenes import read_normalised
from tools.training.data.synthesis import FLITE_PARTS
from tools.training.work import Work

_SHARES = {"commands": 0.45, "sentences": 0.35, "words": 0.1, "flite": 0.1}
_FADE = np.linspace(0, 1, 80, dtype=np.float32)


class Token(NamedTuple):
    """Some words in a recording, from one sample to another. The rest is silence, or else more of a `sentence`."""

    recording: Floats
    start: int
    end: int
    sentence: bool = False

    def cut(self, before: int = 0, after: int = 0) -> "Token":
        """Return the words at an RMS of 1, with so many samples around them, faded in and out."""
        first = max(self.start - before, 0)
        samples = self.recording[first : self.end + after].astype(np.float32)
        samples /= rms(samples[self.start - first : self.end - first])
        samples[: len(_FADE)] *= _FADE
        samples[-len(_FADE) :] *= _FADE[::-1]
        return Token(samples, self.start - first, self.end - first, self.sentence)

    def varied(self, rng: Generator) -> "Token":
        """Return the words at another pace and a slightly different pitch."""
        speed, factor = rng.uniform(0.95, 1.05), rng.uniform(0.85, 1.35)
        samples = augment.stretch(augment.change_speed(self.recording, speed), factor * speed)
        return Token(samples, int(self.start * factor), min(int(self.end * factor), len(samples)), self.sentence)


Voice = dict[str, list[Token]]  # by text


class Phrase(NamedTuple):
    """Some texts, and the voices that say them in turn."""

    texts: list[str]
    voices: list[Voice]
    pause_seconds: float  # between the texts
    first_token: int  # Successive utterances use successive tokens, from this one on.

    def say(self, number: int, rng: Generator, *, in_sentence: bool = False) -> Token:
        """Return the utterance with this number. With `in_sentence`, one from a sentence keeps the words around it."""
        voice, parts = self.voices[number % len(self.voices)], []
        for text in self.texts:
            token = voice[text][(self.first_token + number) % len(voice[text])]
            whole = len(self.texts) == 1 and (in_sentence if token.sentence else rng.random() < 0.6)
            margin = int(RATE * (rng.uniform(0.3, 1.2) if whole else 0 if token.sentence else rng.uniform(0, 0.05)))
            token = token.cut(margin, margin)
            reused = len(self.voices) == 1 and len(voice[text]) < MIN_TAKES
            parts.append(token.varied(rng) if reused or rng.random() < (0.4 if token.sentence else 0.1) else token)
        pauses = [np.zeros(int(self.pause_seconds * rng.uniform(0.4, 1.3) * RATE), np.float32) for _ in parts]
        samples = np.concatenate([x for pair in zip(pauses, parts, strict=True) for x in (pair[0], pair[1][0])][1:])
        end = len(samples) - len(parts[-1].recording) + parts[-1].end
        return Token(samples, parts[0].start, end, parts[0].sentence)

    def other_text(self, number: int, rng: Generator) -> str:
        """Return a text that this utterance's voice can say, which is not in the phrase or in another take."""
        texts = list(self.voices[number % len(self.voices)])[number % MIN_TAKES :: MIN_TAKES]
        shuffled = (texts[i] for i in rng.permutation(len(texts)))
        return next((text for text in shuffled if not any(own in text or text in own for own in self.texts)), texts[0])


class Phrases:
    """The voices of the training split, by source."""

    def __init__(self, work: Work) -> None:
        self._voices = {"commands": _commands(work), **_transcribed(work), "flite": _flite(work)}
        self._speakers: dict[str, list[tuple[str, list[Voice]]]] = {}  # the texts that several voices say
        for source, voices in self._voices.items():
            by_text = defaultdict(list)
            for voice in voices:
                for text in voice:
                    by_text[text].append(voice)
            self._speakers[source] = [pair for pair in by_text.items() if len(pair[1]) >= MIN_TAKES]

    def draw(self, rng: Generator) -> Phrase:
        source = str(rng.choice(list(_SHARES), p=list(_SHARES.values())))
        count = int(rng.choice([1, 2, 3], p=[0.6, 0.3, 0.1])) if source != "flite" else 1
        if (shared := self._speakers[source]) and rng.random() < (0.35 if source == "commands" else 0.6):
            text, voices = shared[rng.integers(len(shared))]
            voices = [voices[i] for i in rng.permutation(len(voices))[:MIN_TAKES]]
            common = [other for other in voices[0] if other != text and all(other in voice for voice in voices)]
            texts = [text, *(common[i] for i in rng.permutation(len(common))[: count - 1])]
        else:
            voices = [self._voices[source][rng.integers(len(self._voices[source]))]]
            repeated = [text for text, tokens in voices[0].items() if len(tokens) >= MIN_TAKES]
            repeated = repeated if len(repeated) > 5 else list(voices[0])
            texts = [repeated[i] for i in rng.permutation(len(repeated))[:count]]
        pause = float(rng.choice([0, 0.05, 0.15, 0.3, 0.45], p=[0.35, 0.25, 0.2, 0.12, 0.08])) * (len(texts) > 1)
        return Phrase(texts, voices, pause, int(rng.integers(100)))


def _isolated(samples: Floats) -> Token:
    return Token(samples, *find_word(samples)[:2])


def _commands(work: Work) -> list[Voice]:
    return [
        {w.name: [_isolated(read_normalised(path)) for path in sorted(w.iterdir())] for w in sorted(voice.iterdir())}
        for voice in sorted(work.corpus.glob("keywords/*/*"))
    ]


def _transcribed(work: Work) -> dict[str, list[Voice]]:
    """Return the voices that say single words, and those of the sentences with each run of one to three words."""
    voices: dict[str, list[Voice]] = {"words": [], "sentences": []}
    for name, utterances in zip(work.scenes.names, work.scenes.speakers, strict=True):
        voice, sentence = defaultdict(list), not name.startswith("words")
        for utterance in utterances:
            texts, spans = utterance.text.split(), utterance.words
            for first, count in itertools.product(range(len(spans) * (len(texts) == len(spans))), (1, 2, 3)):
                words = spans[first : first + count]
                unbroken = len(words) == count and all(a[1] == b[0] for a, b in itertools.pairwise(words))
                if unbroken and words[-1][1] - words[0][0] > 25 + 10 * count * sentence:
                    token = Token(utterance.recorded, words[0][0] * HOP, words[-1][1] * HOP, sentence)
                    voice[" ".join(texts[first : first + count])].append(token)
        if len(voice) > 20:
            voices["sentences" if sentence else "words"].append(dict(voice))
    return voices


def _flite(work: Work) -> list[Voice]:
    """Return flite's voices, with one phrase of each group that the first stage has not learnt from."""
    voices: dict[int, Voice] = defaultdict(dict)
    for group in work.groups("flite", range(FLITE_PARTS // 2, FLITE_PARTS)):
        for number, spoken in enumerate(group[0]):
            assert spoken.states is not None
            hops = np.flatnonzero(spoken.states >= 3)
            voices[number][str(spoken.phrase)] = [Token(spoken.samples, hops[0] * HOP, (hops[-1] + 1) * HOP)]
    return list(voices.values())
