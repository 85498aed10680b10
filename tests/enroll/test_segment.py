"""Finding the word in recordings that also hold noise, music or other speech."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kwsd.audio import files
from kwsd.audio.convert import db_to_amplitude, rms
from kwsd.enroll.build import build
from kwsd.enroll.check.verdict import make_verdict
from kwsd.enroll.segment.comparison import compare_takes
from kwsd.enroll.segment.crf import forward_backward
from kwsd.enroll.segment.endpoint import Endpointer
from kwsd.enroll.segment.energy import find_word
from kwsd.enroll.segment.splitting import Recording, split_recordings
from kwsd.enroll.segment.takes import LEAD_SAMPLES, MAX_TAKE_SECONDS, Take, check_take, locate_by_energy
from kwsd.kernels.arrays import RATE
from kwsd.spot.detector import Detector
from kwsd.store.keywords import Keyword
from tests.sounds import CORPUS, heard, hiss, needs_corpus, recorded, say, spaced, takes_of

MIRROR = "keywords/crowd/anyone/smart-mirror"
BEEP = np.sin(np.arange(2400, dtype=np.float32) * 2 * np.pi * 880 / RATE) / 14
SPEECH_LIKE_BANG = pytest.mark.xfail(reason="a loud sound that is like speech is joined to one take's word")


def words(folder, first, last):
    return [locate_by_energy(clip).word for clip in recorded(folder, first, last)]


@pytest.fixture(scope="module")
def utterances():
    """The phrase 'smart mirror' from three different speakers."""
    return words(MIRROR, 3, 6)


@pytest.fixture(scope="module")
def sources():
    names = {"talk": "speech/readers/2", "music": "sounds/music", "house": "sounds/house"}
    return {name: files.read(CORPUS / f"{path}.opus", 3600)[: 120 * RATE] for name, path in names.items()}


def excerpt(source, seconds, below_db, rng):
    """Return a random part of the source that is not a quiet one, at `below_db` under the level of the word."""
    length = round(seconds * RATE)
    while rms(part := source[(at := rng.integers(len(source) - length)) : at + length]) < 0.7 * rms(source):
        pass
    return part * (0.05 * db_to_amplitude(-below_db) / rms(part))


def silence(seconds):
    return np.zeros(round(seconds * RATE), np.float32)


def test_clipped_and_faint_takes_get_a_warning():
    word = spaced(say("hey computer"))
    assert check_take(word, "take") == []
    assert "clipped" in check_take((word * 30).clip(-1, 1), "take")[0]
    assert "faint" in check_take(word / 300, "take")[0]


def test_trimming_ignores_hum_and_a_key_click_and_keeps_a_soft_onset():
    word = say("seven fishes")
    samples = spaced(word) + np.sin(np.arange(2 * RATE + len(word), dtype=np.float32) * 2 * np.pi * 50 / RATE) / 10
    samples[RATE // 2 : RATE // 2 + 80] += hiss(0.005, 0.5)
    start, end, _ = find_word(samples)
    assert (start / RATE, end / RATE) == pytest.approx((1, 1 + len(word) / RATE), abs=0.13)


def test_the_other_takes_correct_one_that_was_cut_wrongly():
    first, second, third = map(locate_by_energy, takes_of("hey computer"))
    samples = np.concatenate([third.samples, spaced(say("right, done"))])
    corrected, outliers, _ = compare_takes(
        [first, second, Take(samples, len(third.samples) + RATE, len(samples) - RATE)]
    )
    assert (corrected[2].start, corrected[2].end) == pytest.approx((third.start, third.end), abs=0.15 * RATE)
    assert outliers == []


@needs_corpus
@pytest.mark.parametrize(
    "interference", ["talk behind", "music behind", "padding", "beeps", "bangs", "run-on", "sentence"]
)
def test_the_word_is_found_whatever_lies_around_it(utterances, sources, interference):
    rng, takes, places = np.random.default_rng(0), [], []
    for n, word in enumerate(utterances):
        before, after = {
            "beeps": ([BEEP, silence(0.15)], [silence(0.2), BEEP]),
            "bangs": ([excerpt(sources["house"], 0.5, -6, rng), silence(0.2)], []),
            "run-on": ([], [silence(0.1), excerpt(sources["talk"], 1, 0, rng) * (n < 2)]),
            "sentence": (
                [excerpt(sources["talk"], 2, 0, rng), silence(0.1)],
                [silence(0.1), excerpt(sources["talk"], 2, 0, rng)],
            ),
        }.get(interference, ([], []))
        samples, start = spaced(np.concatenate([*before, word, *after])), RATE + sum(map(len, before))
        if interference.endswith("behind"):
            samples += excerpt(sources[interference.split()[0]], len(samples) / RATE, 18, rng)
        if interference == "padding":
            samples, start = np.pad(samples + hiss(len(samples) / RATE, 0.004, n), 2 * RATE), start + 2 * RATE
        takes.append(locate_by_energy(samples))
        places += start, start + len(word)
    cut, outliers, duplicates = compare_takes(takes)
    assert [edge for take in cut for edge in (take.start, take.end)] == pytest.approx(places, abs=0.2 * RATE)
    assert (outliers, duplicates) == ([], {})


@needs_corpus
@pytest.mark.parametrize("surroundings", [pytest.param("bangs", marks=SPEECH_LIKE_BANG), "knock", "sentence"])
def test_loud_sound_right_beside_the_word_is_left_out(utterances, sources, surroundings):
    rng, takes, places = np.random.default_rng(1), [], []
    for n, word in enumerate(utterances):
        knock = hiss(0.15, 0.5, n) * np.exp(-np.linspace(0, 5, 2400, dtype=np.float32))
        bangs = [excerpt(sources["house"], 0.6, -8, rng) for _ in range(2)]
        talk = [excerpt(sources["talk"], 1.5, 0, rng) for _ in range(2)]
        before, gap, after = {
            "bangs": (bangs[0], silence(0.1), bangs[1]),
            "knock": (silence(0), silence(0.2), knock),
            "sentence": (talk[0], silence(0.05), talk[1]),
        }[surroundings]
        takes.append(locate_by_energy(spaced(np.concatenate([before, gap, word, gap, after]))))
        places += (start := RATE + len(before) + len(gap)), start + len(word)
    cut, outliers, _ = compare_takes(takes)
    assert [edge for take in cut for edge in (take.start, take.end)] == pytest.approx(places, abs=0.1 * RATE)
    assert outliers == []


def test_an_excerpt_turns_down_a_bang_beside_the_word_and_keeps_the_word():
    word = say("hey computer")
    quiet = Take(spaced(word), RATE, RATE + len(word))
    samples = quiet.samples.copy()
    samples[quiet.end + RATE // 5 :][: RATE // 10] += hiss(0.1, 0.5)
    limited, end = Take(samples, quiet.start, quiet.end).excerpt(), LEAD_SAMPLES + len(word)
    assert limited[LEAD_SAMPLES:end] == pytest.approx(word / rms(word), abs=0.1)
    assert rms(limited[end:]) < 0.1


def test_the_crf_agrees_with_a_sum_over_all_labellings():
    scores = np.random.default_rng(0).standard_normal((6, 3), np.float32)
    inside = np.array(list(itertools.product((0, 1), repeat=len(scores))))
    labels = np.stack([inside, np.diff(inside, prepend=0) == 1, np.diff(inside, append=0) == -1], axis=2)
    odds, posteriors = np.exp((labels * scores).sum(axis=(1, 2))), np.empty_like(scores)
    assert forward_backward(scores, posteriors) == pytest.approx(np.log(odds.sum()))
    assert posteriors == pytest.approx(np.average(labels, axis=0, weights=odds), abs=1e-6)


@needs_corpus
@settings(max_examples=6)
@given(st.integers(3, 6), st.floats(0.3, 1.5))
def test_one_recording_gives_a_take_for_each_utterance(count, gap):
    utterances = words("keywords/commands/ar01/options", 0, count)
    takes = split_recordings([Recording("memo", spaced(*utterances, gap=gap))]).takes
    starts = np.cumsum([gap, *(len(word) / RATE + gap for word in utterances[:-1])])
    assert [float(take.label.split()[2]) for take in takes] == pytest.approx(starts, abs=0.25)


@needs_corpus
def test_long_memos_with_the_word_somewhere_in_them_make_a_good_keyword(utterances, sources, store):
    talk = np.split(sources["talk"][: 54 * RATE] * (0.05 / rms(sources["talk"])), 6)
    memos = [
        Recording("memo", spaced(talk[2 * i], word, talk[2 * i + 1], gap=0.5)) for i, word in enumerate(utterances)
    ]
    takes = tuple(take.samples for take in split_recordings(memos).takes)
    assert [len(take) < MAX_TAKE_SECONDS * RATE for take in takes] == [True] * 3
    built = build(Keyword("mirror", "default", takes))
    assert make_verdict(built, store).summary.endswith("It should work well.")
    assert len(heard(Detector(built.models), spaced(*recorded(MIRROR, 12, 22)))) >= 9


@needs_corpus
def test_a_prompt_that_is_played_before_each_take_is_not_the_word(utterances):
    prompt = say("please say your wake word now") / 3
    cut = compare_takes([locate_by_energy(spaced(prompt, word)) for word in utterances]).takes
    assert [take.start for take in cut] == pytest.approx([2 * RATE + len(prompt)] * 3, abs=0.2 * RATE)


@needs_corpus
def test_another_phrase_and_a_duplicate_are_noticed(utterances):
    other = words("keywords/crowd/anyone/jarvis", 0, 1)
    assert compare_takes(
        [locate_by_energy(spaced(word)) for word in (utterances[0], *other, utterances[1])]
    ).outliers == [1]
    copies = [spaced(utterances[0]), spaced(utterances[1]), spaced(utterances[0] / 3, gap=0.5)]
    assert compare_takes(list(map(locate_by_energy, copies))).duplicates == {2: 0}


def test_the_endpointer_cuts_out_words_and_ignores_a_click():
    word, endpointer = say("hey computer"), Endpointer()
    samples = spaced(hiss(0.01, 0.3), word, word, gap=1.5)
    cut = [take for block in np.array_split(samples, 100) if (take := endpointer.feed(block)) is not None]
    assert [len(take) / RATE for take in cut] == pytest.approx([len(word) / RATE + 0.8] * 2, abs=0.2)
