"""Keywords for fitting the scorer, each with takes, calls and near phrases, from real and from synthetic speech.

The counts and ranges were set by hand.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from kwsd.audio.convert import rms
from kwsd.enroll.segment.energy import find_word
from kwsd.enroll.segment.takes import MIN_TAKES
from kwsd.enroll.train import augment
from kwsd.features.mel import HOP
from kwsd.kernels.arrays import RATE, Floats
from kwsd.recipes.pronounce import PAUSE, PHONEMES, Pronunciation
from tools.training.data import synthesis
from tools.training.data.phrases import benchmark_words, pronunciation
from tools.training.data.scenes import Utterance, read_normalised
from tools.training.work import Work

_COUNTS = {"flite": 30, "words": 130, "spliced": 50, "commands": 60, "spliced commands": 30}  # Kokoro gives all it has.
_MAX_CALLS, _NEAR_PHRASES = 7, 10
_USES = range(6, 26)  # A word that the corpus uses more often fills the background that sets its own threshold.
_FADE = np.linspace(0, 1, 120, dtype=np.float32)


class Case(NamedTuple):
    """A keyword, and what it should and should not wake for. Each recording is the phrase alone, with an RMS of 1."""

    source: str
    family: str  # Cases of one family share recordings or a voice, so cross-validation keeps them together.
    takes: list[Floats]
    calls: list[Floats]
    near_phrases: list[Floats]
    pronunciation: Pronunciation = ()  # With this, the keyword is also typed.
    text: str = ""  # Background speech that has this text holds the keyword.


class _Token(NamedTuple):
    """One or more words of a sentence, from one 10 ms frame to another."""

    speaker: int
    utterance: Utterance
    words: list[tuple[int, int]]

    @property
    def frames(self) -> int:
        return self.words[-1][1] - self.words[0][0]

    def samples(self, rng: Generator) -> Floats:
        """Return the words a little slowed, since a wake word is said more carefully than a sentence."""
        part = self.utterance.samples[max(self.words[0][0] - 1, 0) * HOP : (self.words[-1][1] + 1) * HOP]
        return _trimmed(augment.stretch(part, rng.uniform(1.05, 1.3)) if rng.random() < 0.5 else part)

    def phones(self) -> Pronunciation:
        states = [self.utterance.labels[start:end, 0] for start, end in self.words]
        words = [s[(np.diff(s // 3, prepend=-1) != 0) | (np.diff(s, prepend=0) < 0)] // 3 for s in states]
        return tuple(PHONEMES[index] for word in words for index in (0, *word))[1:]


def make_cases(work: Work) -> list[Case]:
    """Return all the cases, in random order."""
    rng, tokens = np.random.default_rng(8000), _tokens(work)
    flite = work.groups("flite", range(synthesis.FLITE_PARTS // 2, synthesis.FLITE_PARTS))[: _COUNTS["flite"]]
    cases = [
        *_synthetic("kokoro", work.groups("kokoro", range(synthesis.KOKORO_PARTS)), synthesis.GROUP_SIZE, rng),
        *_synthetic("flite", flite, 1, rng),
        *itertools.islice(_words(tokens, rng), _COUNTS["words"]),
        *itertools.islice(_spliced_words(tokens, rng), _COUNTS["spliced"]),
        *_commands(work, rng),
    ]
    return [cases[i] for i in rng.permutation(len(cases))]


def _synthetic(source: str, groups: Sequence[synthesis.Group], keywords: int, rng: Generator) -> Iterator[Case]:
    """Enrol some phrases of each group from three voices. The other voices say them, and the rest of the group."""
    for number, group in enumerate(groups):
        for own in range(keywords):
            order = rng.permutation(len(group[0]))
            said = [[_word_of(voices[i].samples) for i in order] for voices in group]
            near = [samples for voices in said[:own] + said[own + 1 :] for samples in voices[MIN_TAKES:]]
            takes, calls, phones = said[own][:MIN_TAKES], said[own][MIN_TAKES:], pronunciation(group[own][0].phrase)
            yield Case(source, f"{source} {number}", takes, calls, near, phones)


def _tokens(work: Work) -> dict[str, list[_Token]]:
    """Return every run of one to three words with no pause in it, by its text, with the slowest first."""
    tokens, excluded = defaultdict(list), benchmark_words() - {"a", "of", "to", "her", "this"}
    for speaker, utterances in enumerate(work.scenes.speakers):
        for utterance in utterances:
            texts, spans = utterance.text.split(), utterance.words
            for first, count in itertools.product(range(len(spans)), (1, 2, 3)):
                words, text = spans[first : first + count], texts[first : first + count]
                unbroken = all(a[1] == b[0] for a, b in itertools.pairwise(words))
                if len(texts) == len(spans) and len(words) == count and unbroken and excluded.isdisjoint(text):
                    tokens[" ".join(text)].append(_Token(speaker, utterance, words))
    return {text: sorted(found, key=lambda token: -token.frames) for text, found in tokens.items()}


def _spelling(token: _Token) -> str:
    """Return a letter for each phoneme, for edit distances. Speakers do not keep "AH" and "IH" apart."""
    return "".join(chr(65 + PHONEMES.index(p.replace("IH", "AH"))) for p in token.phones() if p != PAUSE)


def _is_another_phrase(own: str, other: str) -> bool:
    """A phrase that holds the keyword is a call, and so may be one that lacks only a sound at one end."""
    return own not in other and not (other in own and len(own) - len(other) < 2)


def _words(tokens: dict[str, list[_Token]], rng: Generator) -> Iterator[Case]:
    """Yield words, mostly long, that several speakers say. Their near phrases are the nearest by edit distance."""
    clear = [found[0] for found in tokens.values() if found[0].frames > 30]
    spellings, texts = list(map(_spelling, clear)), [text for text, found in tokens.items() if len(found) in _USES]
    for text in rng.permutation(texts):
        one_each = list({token.speaker: token for token in tokens[text][::-1] if token.frames > 38}.values())
        own = _spelling(tokens[text][0])
        if len(one_each) < MIN_TAKES + 3 or rng.random() > (len(own) - 2) / 6 * (0.5 if " " in text else 1):
            continue
        slowest = sorted(one_each, key=lambda token: -token.frames)[: MIN_TAKES + _MAX_CALLS]
        said = [slowest[i].samples(rng) for i in rng.permutation(len(slowest))]
        variants = {_spelling(token) for token in tokens[text]}
        nearest = process.extract(own, spellings, scorer=Levenshtein.distance, limit=2000, score_cutoff=len(own) // 2)
        near = [clear[i] for other, _, i in nearest if all(_is_another_phrase(v, other) for v in variants)]
        near_phrases = [token.samples(rng) for token in near[:_NEAR_PHRASES]]
        yield Case("words", text, said[:MIN_TAKES], said[MIN_TAKES:], near_phrases, slowest[0].phones(), str(text))


def _spliced_words(tokens: dict[str, list[_Token]], rng: Generator) -> Iterator[Case]:
    """Yield phrases that are spliced from one speaker's words. In a near phrase, one word is a similar one."""
    speakers: dict[int, dict[str, list[_Token]]] = defaultdict(lambda: defaultdict(list))
    for text, found in tokens.items():
        for token in found:
            if " " not in text and token.frames > 24:
                speakers[token.speaker][text].append(token)
    for speaker in itertools.cycle(rng.permutation(list(speakers))):
        words = list(speakers[speaker].values())
        frequent, spellings = [w for w in words if len(w) > MIN_TAKES + 1], [_spelling(w[0]) for w in words]
        if len(frequent) < 6:
            continue
        chosen = [frequent[i] for i in rng.choice(len(frequent), rng.integers(2, 4), replace=False)]
        others = []
        for own in (_spelling(word[0]) for word in chosen):
            nearest = process.extract(own, spellings, scorer=Levenshtein.distance, limit=20)
            others.append([words[i][0].samples(rng) for other, _, i in nearest if _is_another_phrase(own, other)][:4])
        said = [[token.samples(rng) for token in word[: MIN_TAKES + _MAX_CALLS]] for word in chosen]
        phones = tuple(phone for word in chosen for phone in (PAUSE, *word[0].phones()))[1:]
        yield _spliced("spliced", f"speaker {speaker}", said, others, rng)._replace(pronunciation=phones)


def _commands(work: Work, rng: Generator) -> Iterator[Case]:
    """Yield the corpus's repeated takes, which have no transcript: alone, and spliced into phrases."""
    voices = {
        voice.name: [[_word_of(read_normalised(path)) for path in sorted(w.iterdir())] for w in sorted(voice.iterdir())]
        for voice in sorted(work.corpus.glob("keywords/*/*"))
    }
    names = itertools.cycle(voices)
    for number in range(_COUNTS["commands"]):
        words = voices[name := next(names)]
        index = (number + number // len(voices)) % len(words)
        takes, calls = words[index][:MIN_TAKES], words[index][MIN_TAKES:]
        if number % 4 == 0:  # The calls come from other speakers.
            calls = [other[index][0] for other in voices.values() if other is not words][:_MAX_CALLS]
        others = [word[-1] for word in words[:index] + words[index + 1 :]]
        near = [_with_a_wrong_sound(call, others[rng.integers(len(others))], rng) for call in calls[:4]]
        yield Case("commands", name, takes, calls, [*near, *(others[i] for i in rng.permutation(len(others))[:6])])
    for _ in range(_COUNTS["spliced commands"]):
        name = next(names)
        words = [voices[name][i] for i in rng.permutation(len(voices[name]))]
        count = int(rng.integers(2, 4))
        yield _spliced("spliced commands", name, words[:count], [[word[0] for word in words[count:]]] * count, rng)


def _spliced(
    source: str, family: str, words: Sequence[Sequence[Floats]], others: Sequence[Sequence[Floats]], rng: Generator
) -> Case:
    """Join the nth recordings of the words into the nth phrase. `others` has the substitutes for each word."""

    def join(parts: Sequence[Floats], longest_pause: float) -> Floats:
        pauses = [np.zeros(int(rng.uniform(0, longest_pause) * RATE), np.float32) for _ in parts]
        return np.concatenate([samples for pair in zip(pauses, parts, strict=True) for samples in pair][1:])

    rows = [list(row) for row in zip(*words, strict=False)]
    takes, near = [join(row, 0.06) for row in rows[:MIN_TAKES]], []
    for row in itertools.islice(itertools.cycle(rows[MIN_TAKES:]), _NEAR_PHRASES - 2):
        at = int(rng.integers(len(row)))
        near.append(join([*row[:at], others[at][int(rng.integers(len(others[at])))], *row[at + 1 :]], 0.06))
    calls = [join(row, rng.choice([0.06, 0.06, 0.7])) for row in itertools.islice(itertools.cycle(rows[MIN_TAKES:]), 7)]
    return Case(source, family, takes, calls, [*near, join(rows[-1][:-1], 0.06), join(rows[-1][1:], 0.06)])


def _with_a_wrong_sound(word: Floats, other: Floats, rng: Generator) -> Floats:
    """Replace about a syllable of the word with a part of another word, which needs no transcript."""
    length = min(int(rng.uniform(0.14, 0.24) * RATE), len(word) // 2, len(other) // 2)
    at, source = (int(rng.uniform(0.1, 0.8) * (len(samples) - length)) for samples in (word, other))
    share = np.minimum(np.minimum(np.arange(length), np.arange(length)[::-1]) / len(_FADE), 1)
    changed = word.copy()
    changed[at : at + length] += share * (other[source : source + length] - word[at : at + length])
    return changed


def half_of(phrase: Floats, rng: Generator) -> Floats:
    """Return about the first half of a phrase, or less often the second."""
    length = int(rng.uniform(0.4, 0.62) * len(phrase))
    return _trimmed(phrase[:length] if rng.random() < 0.75 else phrase[-length:])


def _word_of(recording: Floats) -> Floats:
    start, end, _ = find_word(recording)
    return _trimmed(recording[max(start - 2 * HOP, 0) : end + 4 * HOP])


def _trimmed(samples: Floats) -> Floats:
    """Return the samples with an RMS of 1, faded in and out."""
    scaled = np.array(samples / rms(samples), np.float32)
    scaled[: len(_FADE)] *= _FADE
    scaled[-len(_FADE) :] *= _FADE[::-1]
    return scaled
