"""Measure the stop word over the satellite's own ring and speech, with and without echo cancelling.

The caller is across one of the split's rooms, with its noise 25 dB below the word. The loudspeaker clips, and its echo
is 10 dB louder than the word while it sounds. The echo canceller starts unadapted, 3 s before the first call.

`--split train` is for choosing settings: espeak-ng and Flite say "stop", and Arabic commands are the user's own words.
`--split dev` is for reporting: Piper's voices say "stop", and the digits are the user's own words. Either way the
satellite's speech is the split's read speech, and then model-written answers in the same synthetic voices.
This needs espeak-ng and flite, or else piper-tts and huggingface_hub.
"""

import argparse
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr
from numpy.random import Generator

from kwsd.apps.satellite import stop_word
from kwsd.apps.satellite.playback import sounds
from kwsd.audio.convert import db_to_amplitude, rms
from kwsd.audio.echo import EchoCanceller
from kwsd.daemon.listening.self_trigger import SelfTriggerFilter
from kwsd.enroll.train.augment import convolve
from kwsd.events import Detection
from kwsd.kernels.arrays import RATE, Floats
from kwsd.loading import load_required
from kwsd.spot.detector import Detector
from kwsd.spot.model import Model
from kwsd.store.keywords import Store
from tools.bench import mixing, near_phrases
from tools.bench.common import ENROLMENT_TAKES, enrol, exit_on_error, find, is_enrolled, percent
from tools.corpus import add_corpus_argument, split_folder
from tools.measure.accuracy.echo import echo_of
from tools.tables import print_table

_ECHO_DB, _NOISE_DB, _GAIN = 10, -25, 0.3  # The gain keeps the echo below full scale.
_LEAD_SECONDS, _CALL_SECONDS = 3.0, 2.1  # The calls drift against the ring, so they meet each part of it equally.
_OWN_WORDS, _CALLS_PER_WORD = 10, 6
_ANSWERS = (
    "Turned on the light. The timer for ten minutes has started. It is seven fifteen",
    "The shop closes at six, and it will not rain tomorrow. The top temperature is nineteen degrees",
    "Sorry, I couldn't understand that. I added stock cubes and soap to your shopping list",
    "The washing machine has stopped. Your bus leaves the stop in four minutes",
)


class Scene(NamedTuple):
    """What the microphone captures, and what the loudspeaker plays meanwhile."""

    captured: Floats
    played: Floats


class Room:
    """The acoustics of a split of the corpus."""

    def __init__(self, split: Path, rng: Generator) -> None:
        self._responses, self._noises = (mixing.read_all(find(split, name)) for name in ("rooms/*", "noise/*"))
        self._rng = rng

    def render(self, spoken: Floats, played: Floats) -> Scene:
        caller, loudspeaker = (self._responses[i] for i in self._rng.permutation(len(self._responses))[:2])
        sounding = np.mean(played != 0)
        level = mixing.SPEECH_RMS * db_to_amplitude(_ECHO_DB) * np.sqrt(sounding)
        echo = echo_of(played, loudspeaker, self._rng.uniform(0.02, 0.2), level)
        noise = mixing.interference(self._noises, len(played), _NOISE_DB, self._rng)
        captured = _GAIN * (convolve(spoken, caller) + echo + noise)
        return Scene(captured.astype(np.float32), (played * 0.05 / rms(played)).astype(np.float32))


def stops(models: Sequence[Model], sensitivity: float, scene: Scene) -> Iterator[list[Detection]]:
    """Yield the detections with echo cancelling, and then those without it."""
    cleaned = EchoCanceller().feed(scene.captured, scene.played)
    assert cleaned.reference is not None
    asked = {m.keyword: stop_word.RING_SENSITIVITY for m in models} | {"stop": stop_word.TYPED_SEARCH_SENSITIVITY}
    detector = Detector(models, asked)
    for samples, reference in (cleaned.samples, cleaned.reference), (scene.captured, 0 * scene.played):
        # Several stop words share one pass over the audio, in which each is judged on its own.
        stream, self_trigger, found = detector.stream(near_misses=len(models) > 1), SelfTriggerFilter(), []
        for at in range(0, len(samples), RATE):
            self_trigger.write(at, reference[at : at + RATE])
            detections = stream.feed(samples[at : at + RATE])
            accepted = [each for each in detections if each.accepted and each.confidence >= 1 - sensitivity]
            found += [detection for detection in accepted if not self_trigger.was_played(detection, detector)]
        yield found


def hits(model: Model, calls: Sequence[Floats], sound: Floats, room: Room, sensitivity: float) -> Floats:
    """Return whether each call is detected over `sound`, with a row for each result of `stops`."""
    starts = _LEAD_SECONDS + _CALL_SECONDS * np.arange(len(calls))
    spoken = np.zeros(round((starts[-1] + _CALL_SECONDS) * RATE), np.float32)
    for start, call in zip(starts, calls, strict=True):
        spoken[round(start * RATE) :][: len(call)] = call
    results = stops([model], sensitivity, room.render(spoken, np.resize(sound, len(spoken))))
    spans = [(start, start + len(call) / RATE) for start, call in zip(starts, calls, strict=True)]
    return np.array(
        [[any(d.start < end and d.end > start for d in found) for start, end in spans] for found in results]
    )


def synthesise(phrases: Sequence[str], split: str, cache: Path) -> dict[str, list[Floats]]:
    """Return each phrase in each of the split's synthetic voices."""
    if split == "dev":
        return near_phrases.synthesise(phrases, cache)
    path, clips = cache.with_suffix(".wav"), dict[str, list[Floats]]()
    commands = [["flite", "-voice", voice, "-o", str(path), "-t"] for voice in ("slt", "awb", "rms", "kal16")]
    commands += [["espeak-ng", "-v", voice, "-s", "150", "-w", str(path)] for voice in ("en-us", "en-gb+f3")]
    for phrase in phrases:
        for command in commands:
            subprocess.run([*command, phrase], check=True)
            clips.setdefault(phrase, []).append(mixing.read(path))
    return clips


def _model(folder: Path, name: str, takes: Sequence[Path] = (), text: str | None = None) -> Model:
    if not is_enrolled(folder, name):
        enrol(folder, name, takes, text=text)
    return load_required(Store(folder), [name]).models[name][0]


def _own_words(split: Path, out: Path) -> Iterator[tuple[Model, list[Floats]]]:
    """Yield different words, each by the next voice, with the takes that were not enrolled."""
    voices = find(split, "keywords/digits/*" if split.name == "dev" else "keywords/commands/*")
    for number in range(_OWN_WORDS):
        takes = find(word := find(voices[number % len(voices)])[number])
        calls = mixing.read_all(takes[ENROLMENT_TAKES:][:_CALLS_PER_WORD])
        yield _model(out, word.name, takes[:ENROLMENT_TAKES]), [mixing.cut_word(call) for call in calls]


@exit_on_error()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path, help="a folder in which the keywords and the synthetic speech are kept")
    add_corpus_argument(parser, "dev")
    parser.add_argument("--split", choices=["dev", "train"], default="dev")
    parser.add_argument("--minutes", type=int, default=20, help="of read speech that the satellite plays")
    args = parser.parse_args()
    split, out, rng = split_folder(args, args.split), args.out / args.split, np.random.default_rng(0)
    room, stop, own = Room(split, rng), _model(out, "stop", text="stop"), list(_own_words(split, out))
    said = synthesise(["stop", *_ANSWERS], args.split, out / "said")
    # These clips are not cut to the word, since the rule for that takes no notice of an "s".
    calls = [mixing.at_speech_level(clip, clip[slice(*mixing.speech_span(clip))]) for clip in said["stop"]]
    groups = [(stop, 2 * calls)] * 5, own
    ring = soxr.resample(sounds.synthesise(sounds.ALARM)[:, 0], sounds.RATE, RATE)
    files = np.array(find(split, "speech/librispeech/*"))
    speech = np.concatenate(
        [mixing.at_level(mixing.read(path)) for path in rng.permutation(files)[: 12 * args.minutes]]
    )
    answers = np.concatenate([mixing.at_level(clip) for answer in _ANSWERS for clip in said[answer]])

    def heard(sound: Floats, sensitivity: float) -> Iterator[str]:
        for words in groups:
            shifted = (np.roll(sound, rng.integers(len(sound))) for _ in words)
            found = np.hstack([hits(*word, next(shifted), room, sensitivity) for word in words])
            yield " / ".join(f"{percent(row):.0f}" for row in found)

    def false_stops(scenes: Sequence[Scene], sensitivity: float) -> Iterator[str]:
        minutes = sum(len(scene.captured) for scene in scenes) / RATE / 60
        for models in [stop], [model for model, _ in own]:
            counts = np.sum([list(map(len, stops(models, sensitivity, scene))) for scene in scenes], axis=0)
            yield " / ".join(f"{10 * count / len(models) / minutes:.1f}" for count in counts)

    over_ring, over_speech = stop_word.RING_SENSITIVITY, stop_word.SPEECH_SENSITIVITY
    played = np.resize(ring, 120 * RATE)
    talk = [room.render(np.resize(speech, len(played)), played)]
    parts = np.array_split(np.resize(speech, args.minutes * 60 * RATE), args.minutes)
    own_speech = [room.render(0 * part, part) for part in parts]
    rows = [
        ["With echo cancelling / without", '"stop"', "An own word"],
        ["Heard over the ring, %", *heard(ring, over_ring)],
        ["Heard over speech, %", *heard(speech, over_speech)],
        ["False stops in 10 minutes of its own speech", *false_stops(own_speech, over_speech)],
        [
            'The same, of answers that are full of words such as "shop" and "stopped"',
            *false_stops([room.render(0 * answers, answers)], over_speech),
        ],
        ["The same in 10 minutes of a ring, while someone talks", *false_stops(talk, over_ring)],
    ]
    print_table("stop-word", rows)


if __name__ == "__main__":
    main()
