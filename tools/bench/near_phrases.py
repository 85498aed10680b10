"""Measure how often phrases that sound like a keyword wake it, in quiet and at the default sensitivity.

spoken  The keyword is enrolled from real takes. Synthetic voices say its phrase, and the near phrases.
typed   The phrase and each near phrase are typed as keywords. Real people say the phrase.

The figures are per cent, and the last line sums them up as JSON. This needs piper-tts and huggingface_hub, and
downloads three voices. A line of the list of phrases has, between tabs, a word's folder under keywords/, its phrase,
and the near phrases. The list that comes with this tool is model-written.
"""

import itertools
import json
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soxr

import kwsd
from kwsd.errors import KwsdError
from kwsd.kernels.arrays import RATE, Floats
from tools.bench import mixing
from tools.bench.common import (
    ENROLMENT_TAKES,
    corpus_parser,
    detect,
    enrol,
    exit_on_error,
    find,
    import_optional,
    percent,
)
from tools.corpus import split_folder
from tools.tables import print_table

DEFAULT_PHRASES = Path(__file__).with_name("near-phrases.tsv")

VOICES = (
    "en_US/ljspeech/medium/en_US-ljspeech-medium",
    "en_US/john/medium/en_US-john-medium",
    "en_GB/cori/high/en_GB-cori-high",
)
_LENGTH_SCALES = (1.0, 1.25)  # times a voice's usual duration
_CALLS = slice(ENROLMENT_TAKES, 23)  # the takes of each word that are played


class Entry(NamedTuple):
    """A line of the list of phrases."""

    folder: str
    phrase: str
    near_phrases: list[str]


def read_phrases(path: Path) -> list[Entry]:
    rows = [line.split("\t") for line in path.read_text("utf-8").splitlines() if line.strip()]
    if not rows or any(len(row) < 3 or not all(row) for row in rows):
        raise KwsdError(f"each line of {path} needs a folder, its phrase and some near phrases, with tabs between")
    return [Entry(folder, phrase, near) for folder, phrase, *near in rows]


def synthetic_path(cache: Path, phrase: str, voice: int, length_scale: float) -> Path:
    return cache / f"{phrase} {voice} {length_scale}.wav"


def synthesise(
    phrases: Sequence[str], cache: Path, scales: Sequence[float] = _LENGTH_SCALES
) -> dict[str, list[Floats]]:
    """Return each phrase in each voice and at each pace. The voices' randomness is off, so every run is the same."""
    clips = defaultdict(list)
    for number, name in enumerate(VOICES):
        voice = None
        for phrase, scale in itertools.product(dict.fromkeys(phrases), scales):
            path = synthetic_path(cache, phrase, number, scale)
            if not path.exists():
                voice = voice or _load_voice(name)
                mixing.write(path, _say(voice, phrase, scale))
            clips[phrase].append(mixing.read(path))
    return clips


def _load_voice(name: str) -> Any:
    piper, hub = import_optional("piper", "piper-tts"), import_optional("huggingface_hub", "huggingface_hub")
    paths = [hub.hf_hub_download("rhasspy/piper-voices", f"en/{name}{suffix}") for suffix in (".onnx", ".onnx.json")]
    return piper.PiperVoice.load(*paths)


def _say(voice: Any, phrase: str, length_scale: float) -> Floats:
    piper = import_optional("piper", "piper-tts")
    config = piper.SynthesisConfig(length_scale=length_scale, noise_scale=0.0, noise_w_scale=0.0)
    samples = np.concatenate([chunk.audio_float_array for chunk in voice.synthesize(f"{phrase}.", config)])
    return np.asarray(0.5 * soxr.resample(samples, voice.config.sample_rate, RATE))


def wakes(keywords: Path, clips: Sequence[Floats]) -> list[bool]:
    """Return whether each clip wakes the keyword, over white noise 40 dB below it."""
    detector, rng, woke = kwsd.load(keywords), np.random.default_rng(0), []
    for clip in clips:
        samples = np.pad(mixing.at_speech_level(clip), RATE)
        noise = rng.standard_normal(len(samples)) * mixing.SPEECH_RMS / 100
        woke.append(bool(detect(detector.stream(), samples + noise)))
    return woke


def measure(split: Path, out: Path, entries: Sequence[Entry]) -> dict[str, int]:
    takes = [find(split / "keywords" / entry.folder, at_least=_CALLS.start + 1) for entry in entries]
    synthetic = synthesise([phrase for _, own, near in entries for phrase in (own, *near)], out / "said")
    totals: dict[str, list[bool]] = defaultdict(list)
    for (_, own, near), paths in zip(entries, takes, strict=True):
        spoken, calls = out / "spoken" / own, mixing.read_all(paths[_CALLS])
        enrol(spoken, "word", paths[:ENROLMENT_TAKES])
        for phrase in own, *near:
            typed = out / "typed" / phrase
            enrol(typed, "word", text=phrase)
            woke = {"spoken": wakes(spoken, synthetic[phrase]), "typed": wakes(typed, calls)}
            cells = "   ".join(f"{kind} {percent(flags):3.0f}" for kind, flags in woke.items())
            print(f"{own:16}{phrase:20}{cells}", flush=True)
            for kind, flags in woke.items():
                totals[f"{kind}: {'its phrase' if phrase == own else 'near phrases'}"] += flags
    return {label: round(percent(flags)) for label, flags in totals.items()}


@exit_on_error()
def main(argv: Sequence[str] | None = None) -> None:
    parser = corpus_parser("near_phrases", __doc__, "the folder for the keywords and the synthetic speech")
    parser.add_argument(
        "--phrases", type=Path, metavar="TSV", help="default: the corpus's dev/near-phrases.tsv, or else this tool's"
    )
    args = parser.parse_args(argv)
    split = split_folder(args, "dev")
    corpus_phrases = split / DEFAULT_PHRASES.name
    entries = read_phrases(args.phrases or (corpus_phrases if corpus_phrases.exists() else DEFAULT_PHRASES))
    results = measure(split, args.out, entries)
    rows = ([kind, results[f"{kind}: its phrase"], results[f"{kind}: near phrases"]] for kind in ("spoken", "typed"))
    print_table("near-phrases", [["Accepted, %", "Its phrase", "Near phrases"], *rows])
    print(json.dumps(results))


if __name__ == "__main__":
    main()
