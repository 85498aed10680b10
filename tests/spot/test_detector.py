"""What is detected and what is not, through the public stream."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kwsd
from kwsd.audio import files
from kwsd.audio.convert import db_to_amplitude, rms
from kwsd.enroll.build import build
from kwsd.enroll.segment.takes import locate_by_energy
from kwsd.enroll.train.augment import change_pitch, stretch
from kwsd.features.front_end import STEP_SECONDS
from kwsd.features.mel import STEP
from kwsd.kernels.arrays import RATE
from kwsd.recipes.pronounce import pronounce
from kwsd.spot.detector import Detector, TracedStream
from kwsd.spot.model import confidence_of, threshold_for
from kwsd.store.keywords import Keyword
from tests.sounds import CORPUS, detect, heard, hiss, needs_corpus, recorded, say, spaced, takes_of

JARVIS = "keywords/crowd/anyone/jarvis"
MIRROR = "keywords/crowd/anyone/smart-mirror"


def models_of(name, takes=(), recipe="default", **more):
    return build(Keyword(name, recipe, tuple(takes), **more)).models


@pytest.fixture(scope="module")
def detector(built):
    return Detector([model for result in built.values() for model in result.models])


@pytest.fixture(scope="module")
def mirror():
    return Detector(models_of("mirror", recorded(MIRROR, 3, 6)))


def test_an_event_bounds_the_word(detector):
    word = say("hey computer")
    (found,) = detect(detector, spaced(word, gap=3))
    assert found.keyword == "hey computer"
    assert found.start == pytest.approx(3, abs=0.15)
    assert found.end == pytest.approx(3 + len(word) / RATE, abs=0.15)
    assert found.end < found.time < found.end + 0.5
    assert 0.5 < found.confidence < 1


@settings(max_examples=15)
@given(st.lists(st.integers(0, 8 * RATE), max_size=30), st.booleans())
def test_detections_do_not_depend_on_how_the_audio_is_cut(detector, cuts, near_misses):
    samples = spaced(say("good morning"), say("hey computer, good morning"), gap=1.5)
    stream = detector.stream(near_misses=near_misses)
    pieces = [found for piece in np.split(samples, sorted(cuts)) for found in stream.feed(piece)] + stream.finish()
    assert pieces == detect(detector, samples, near_misses=near_misses)
    assert sum(found.accepted for found in pieces) == 3


def test_a_word_is_a_candidate_once_and_not_again_after_the_pause_that_follows_it(detector):
    stream, candidates = TracedStream(detector.plan), []
    for block in np.array_split(spaced(say("hey computer"), gap=2), 10):
        stream.feed(block)
        candidates += stream._candidates
    assert [candidate.keyword for candidate in candidates] == ["hey computer"]


def test_a_clear_call_is_answered_before_its_peak_is_confirmed(detector):
    (found,) = detect(detector, spaced(word := say("hey computer"), gap=3))
    assert found.time - (3 + len(word) / RATE) < 0.25


@needs_corpus
def test_a_listener_that_sleeps_as_long_as_the_stream_allows_is_never_late_and_seldom_wakes(mirror):
    def listen(samples):
        stream, at, sleeps, lateness = TracedStream(mirror.plan), 0, [], []
        while at < len(samples):
            sleeps.append(max(int(stream.batch_seconds() / STEP_SECONDS), 1))
            block, at = samples[at : at + sleeps[-1] * STEP], at + sleeps[-1] * STEP
            lateness += [at / RATE - found.time for found in stream.feed(block)]
        return sleeps, lateness

    _, lateness = listen(spaced(*recorded(MIRROR, 12, 22)))
    assert len(lateness) >= 9
    assert max(lateness) == pytest.approx(0, abs=1e-6)
    sleeps, _ = listen(np.concatenate(recorded("speech/librispeech", 0, 3)))
    assert np.mean(sleeps) > 4.5


@needs_corpus
@pytest.mark.parametrize("piece", [512, STEP])
def test_batching_small_pieces_makes_no_detection_late_and_survives_a_reused_buffer(mirror, piece):
    samples = spaced(*recorded(MIRROR, 12, 22))
    samples = (samples + hiss(len(samples) / RATE + 1, 0.01)[: len(samples)]).astype(np.float32)
    stream, buffer, found = mirror.stream(), np.empty(piece, np.float32), []
    for end in range(piece, len(samples), piece):
        buffer[:] = samples[end - piece : end]
        found += (news := stream.feed(buffer))
        assert all(end - round(detection.time * RATE) < piece for detection in news)
    assert found == detect(mirror, samples)
    assert len(found) >= 9


def test_a_word_at_the_very_start_and_end_of_a_stream(detector):
    assert heard(detector, say("hey computer")) == ["hey computer"]


def test_feed_takes_what_recorders_give_and_refuses_the_rest(detector):
    samples = (spaced(say("good morning")) * 32767).astype(np.int16)
    for given_as in (samples, samples.tobytes(), samples.tolist()):
        assert heard(detector, given_as) == ["good morning"]
    with pytest.raises(ValueError, match="whole 16-bit samples"):
        detector.stream().feed(b"odd")
    with pytest.raises(ValueError, match="flat array"):
        detector.stream().feed([40000])
    with pytest.raises(ValueError, match="flat array"):
        detector.stream().feed(np.zeros((2, 1280)))


@needs_corpus
def test_strangers_are_heard_and_other_words_are_not(mirror):
    assert len(heard(mirror, spaced(*recorded(MIRROR, 12, 32)))) >= 19
    assert heard(mirror, spaced(*recorded(JARVIS, 12, 32), *recorded("speech/librispeech", 0, 15))) == []


@needs_corpus
def test_the_same_detections_from_faint_to_nearly_clipping(mirror):
    samples = spaced(*recorded(MIRROR, 12, 22))
    gains = 1, db_to_amplitude(-30), 0.99 / np.abs(samples).max()
    usual, *others = (detect(mirror, (samples * gain * 32767).astype(np.int16)) for gain in gains)
    assert len(usual) >= 9
    for other in others:
        for field, within in {"time": 0.1, "start": 0.1, "end": 0.1, "confidence": 0.05}.items():
            assert [getattr(d, field) for d in other] == pytest.approx([getattr(d, field) for d in usual], abs=within)


@pytest.mark.parametrize("sound", ["zeros", "hiss", "hum"])
def test_an_hour_of_nothing(detector, sound):
    seconds, stream = np.arange(60 * RATE) / RATE, detector.stream()
    hum = sum(np.sin(2 * np.pi * 50 * harmonic * seconds) / harmonic for harmonic in range(1, 8)) * 0.1
    make_minute = {
        "zeros": lambda _: 0 * hum,
        "hiss": lambda seed: hiss(60, 0.05, seed),
        "hum": lambda seed: hum + hiss(60, seed=seed),
    }[sound]
    for minute in range(60):
        assert stream.feed(make_minute(minute)) == []


@needs_corpus
def test_music_and_household_sounds(built, mirror):
    everyone = Detector([*mirror.plan.groups[0], *(model for result in built.values() for model in result.models)])
    for path in (CORPUS / "sounds").iterdir():
        assert heard(everyone, files.read(path, 3600)) == []


def test_a_keyword_that_begins_with_another_can_win_and_only_that_pair_waits(with_prefix):
    longer = "hey computer play some music"
    found = detect(with_prefix, spaced(say(longer), say("hey computer"), say("good morning"), gap=2.5))
    assert [detection.keyword for detection in found] == [longer, "hey computer", "good morning"]
    assert [detection.time - detection.end > 0.8 for detection in found] == [False, True, False]


def test_a_keyword_that_waits_for_a_longer_one_is_reported_when_the_stream_ends(with_prefix):
    (found,) = detect(with_prefix, word := say("hey computer"))
    assert (found.keyword, found.time) == ("hey computer", len(word) / RATE)


def test_a_pause_between_the_words_does_not_break_a_phrase(detector):
    assert heard(detector, spaced(say("good"), say("morning"), gap=0.5)) == ["good morning"]
    assert heard(detector, spaced(say("good"), say("morning"), gap=2)) == []


@needs_corpus
@pytest.mark.parametrize(
    "changed", [lambda x: change_pitch(x, 2 ** (7 / 12)), lambda x: stretch(x, 1 / 1.5), lambda x: stretch(x, 1 / 0.75)]
)
def test_a_child_a_hurry_and_a_drawl_are_heard(mirror, changed):
    assert len(heard(mirror, spaced(*map(changed, recorded(MIRROR, 12, 26))))) >= 12


@needs_corpus
def test_half_a_phrase_is_not_the_phrase(mirror):
    takes = map(locate_by_energy, recorded(MIRROR, 12, 22))
    assert heard(mirror, spaced(*(take.samples[: (take.start + take.end) // 2] for take in takes), gap=1.2)) == []


def test_lights_on_beside_lights_off():
    names = ["lights on", "lights off"]
    both = Detector([model for name in names for model in models_of(name, takes_of(name))])
    assert heard(both, spaced(*map(say, names * 2))) == names * 2


@needs_corpus
def test_two_people_enrol_one_phrase():
    voices = {name: recorded(f"keywords/commands/{name}/options") for name in ("ar01", "ar04")}
    both = Detector([model for name, clips in voices.items() for model in models_of(name, clips[:3])])
    assert heard(both, spaced(*voices["ar01"][3:7], *voices["ar04"][3:7])) == ["ar01"] * 4 + ["ar04"] * 4


def test_a_wrong_middle_or_half_the_phrase():
    phrase = "open the garage door"
    door = Detector(models_of(phrase, takes_of(phrase)))
    assert heard(door, spaced(say(phrase))) == [phrase]
    for wrong in ("open the kitchen door", "open the", "garage door", "open door"):
        assert heard(door, spaced(say(wrong))) == [], wrong


def three_digits(voice):
    """Return a detector of "five three nine", and a function that returns the voice's other calls with any middle."""

    def words(digit):
        return [locate_by_energy(clip).word for clip in recorded(f"keywords/digits/{voice}/{digit}", 0, 9)]

    def said(middle, pause=0):
        between = np.zeros(round(pause * RATE), np.float32)
        return [np.concatenate([a, between, b, c]) for a, b, c in zip(five, words(middle), nine, strict=True)]

    five, nine = words("five"), words("nine")
    return Detector(models_of("phrase", map(spaced, said("three")[:3]))), lambda *how: spaced(*said(*how)[3:])


@needs_corpus
def test_three_digits_survive_a_pause_and_outscore_any_with_another_in_the_middle():
    phrase, calls = three_digits("jackson")
    right, eight, seven = (phrase.stream().feed(calls(middle)) for middle in ("three", "eight", "seven"))
    assert len(right) == 6
    assert len(heard(phrase, calls("three", 0.5))) >= 5
    assert [wrong for wrong in eight + seven if wrong.confidence > min(each.confidence for each in right) - 0.3] == []


@needs_corpus
@pytest.mark.xfail(reason="the scorer accepts about one in six of these, which share sounds with the right digit")
def test_another_digit_in_the_middle_wakes_at_most_three_times_in_a_hundred():
    phrases = map(three_digits, ("george", "jackson"))
    wakes = [len(heard(phrase, calls(middle))) for phrase, calls in phrases for middle in ("eight", "seven", "two")]
    assert sum(wakes) <= 0.03 * 6 * len(wakes)


@pytest.mark.parametrize(("phrase", "seconds"), [("up", 0.3), ("please wake up and listen to me, my dear machine", 3)])
def test_short_and_long_phrases(phrase, seconds):
    assert len(say(phrase)) / RATE == pytest.approx(seconds, rel=0.3)
    own = Detector(models_of(phrase, takes_of(phrase)))
    assert heard(own, spaced(say("what time is it"), say(phrase), say("hello there"))) == [phrase]


@needs_corpus
def test_fifty_takes_are_no_worse_than_three():
    takes, trials = recorded(JARVIS, 0, 50), spaced(*recorded(JARVIS, 60, 100))
    trials += hiss(len(trials) / RATE, 0.04)
    choices = [takes, *(takes[first : first + 3] for first in range(0, 15, 3))]
    many, *few = (len(heard(Detector(models_of("word", chosen)), trials)) for chosen in choices)
    assert many >= max(np.median(few), 25)


@needs_corpus
def test_speaker_only_prefers_the_enrolled_voice():
    own = recorded("keywords/commands/ar01/options")
    models = models_of("word", own[:3])
    others = spaced(*(clip for n in range(4, 29, 3) for clip in recorded(f"keywords/commands/ar{n:02}/options", 0, 3)))
    anyone, only = Detector(models), Detector(models, speaker_only={"word"})
    assert len(heard(only, spaced(*own[3:]))) == 7
    assert len(heard(only, others)) < len(heard(anyone, others)) / 4
    noisy = spaced(*own[3:])
    noisy += hiss(len(noisy) / RATE + 1, rms(locate_by_energy(own[3]).word) * db_to_amplitude(-10))[: len(noisy)]
    assert len(heard(only, noisy)) == len(heard(anyone, noisy)) >= 6
    assert heard(only, locate_by_energy(own[3]).word) == ["word"]  # No audio precedes this word.


def test_a_taught_false_wake_stops_firing(built):
    takes, false = takes_of("hey computer"), spaced(say("hey commuter"))
    assert heard(Detector(built["hey computer"].models), false) == ["hey computer"]
    taught = Detector(models_of("word", takes, false_wakes=(spaced(say("hey commuter", 140)),)))
    assert heard(taught, false) == []
    assert heard(taught, spaced(say("hey computer"))) == ["word"]


@needs_corpus
@pytest.mark.parametrize("with_takes", [False, True])
def test_a_typed_keyword_hears_strangers_once_each(with_takes):
    takes = recorded(MIRROR, 3, 6) if with_takes else ()
    typed = Detector(models_of("mirror", takes, "typed", pronunciations=tuple(pronounce("smart mirror"))))
    assert 16 <= len(heard(typed, spaced(*recorded(MIRROR, 12, 32)))) <= 20
    assert heard(typed, spaced(*recorded(JARVIS, 12, 22), *recorded("speech/librispeech", 0, 5))) == []


def test_sensitivity_moves_the_threshold(enrolled):
    buried = spaced(say("hey computer")) * 0.1
    buried += hiss(len(buried) / RATE, 0.004)
    (found,) = detect(kwsd.load(), buried)
    assert heard(kwsd.load(sensitivity=1 - found.confidence - 0.001), buried) == []
    with pytest.raises(kwsd.KwsdError, match="between 0 and 1"):
        kwsd.load(sensitivity=7)


def test_confidence_rises_without_ties_and_mirrors_sensitivity():
    confidences = [round(confidence_of(score), 9) for score in np.linspace(-40, 40, 500)]
    assert confidences == sorted(set(confidences))
    assert confidence_of(threshold_for(0.7)) == pytest.approx(0.3)
