"""The trials on which the peers are compared: the crowd's three phrases, "hey jarvis", and near phrases of all four.

microWakeWord has a model of no phrase in the corpus, so synthetic voices say its "hey jarvis". They also say the near
phrases. This needs piper-tts and huggingface_hub.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kwsd.evaluate.trials import Trials
from kwsd.kernels.arrays import RATE
from tools.bench import mixing
from tools.bench.near_phrases import DEFAULT_PHRASES, read_phrases, synthesise
from tools.bench.trials import Clip, word_stream
from tools.measure import subset

SYNTHETIC_PHRASE = "hey jarvis"
NEAR_PHRASES = "near phrases"  # the condition of the stream that holds them

_LENGTH_SCALES = 0.85, 1.0, 1.15, 1.3, 1.45
_REPEATS = 4  # Each synthetic call is played this many times in each condition, with other noise each time.


def peer_trials(folder: Path, split: Path, work: Path) -> Trials:
    """Return the trials, after writing their further streams to `work`."""
    trials, mixer, rng = Trials(folder), mixing.Mixer(split), np.random.default_rng(0)
    subset.narrow(trials, [name for name, keyword in trials.keywords.items() if keyword["set"] == "crowd"])
    near = {entry.phrase.replace(" ", "-"): entry.near_phrases for entry in read_phrases(DEFAULT_PHRASES)}
    near = {keyword["word"]: near[keyword["word"]] for keyword in trials.keywords.values()}
    near[SYNTHETIC_PHRASE] = [f"hey {phrase}" for phrase in near["jarvis"]]
    trials.keywords[SYNTHETIC_PHRASE] = {"set": "synthetic", "word": SYNTHETIC_PHRASE}
    for stream in trials.streams:
        stream["keywords"] += [SYNTHETIC_PHRASE] * (stream["condition"] == "background")

    def clips(word: str, phrases: Sequence[str], *scales: Sequence[float]) -> list[Clip]:
        said = synthesise(phrases, work / "said", *scales).values()
        return [Clip(word, samples, *mixing.speech_span(samples)) for own in said for samples in own]

    def add(label: str, played: list[Clip], condition: mixing.Condition, keywords: list[str]) -> None:
        samples, truth = word_stream(mixer, played, condition, rng)
        audio, hours = str(mixing.write(work.absolute() / f"{label}.wav", samples)), len(samples) / RATE / 3600
        trials.streams.append(
            {"audio": audio, "condition": label, "hours": hours, "keywords": keywords, "truth": truth}
        )

    calls = clips(SYNTHETIC_PHRASE, [SYNTHETIC_PHRASE], _LENGTH_SCALES) * _REPEATS
    for label, condition in mixing.CONDITIONS.items():
        add(label, calls, condition, [SYNTHETIC_PHRASE])
    lookalikes = [clip for word, phrases in near.items() for clip in clips(f"~{word}", phrases)]
    add(NEAR_PHRASES, lookalikes, mixing.CONDITIONS["quiet"], list(trials.keywords))
    return trials
