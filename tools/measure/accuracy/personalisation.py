"""Measure what `speaker_only` and false wakes do:  python -m tools.measure.accuracy.personalisation TRIALS"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from kwsd.audio import files
from kwsd.enroll.build import build
from kwsd.evaluate.measures import Outcomes
from kwsd.evaluate.scanning import scan_file
from kwsd.evaluate.trials import Trials
from kwsd.kernels.arrays import RATE
from kwsd.spot.detector import Detector
from tools.measure import subset
from tools.measure.labels import found_by, labelled
from tools.tables import print_table


def accepted(outcomes: Outcomes, kind: str, condition: str) -> str:
    """Return the per cent of the trials of that kind and condition that were accepted, as text."""
    return f"{100 * np.mean([trial.accepted > 0 for trial in outcomes.select(kind, condition)]):.0f}"


def speaker_only(trials: Trials, voices: int) -> None:
    """Try every fourth keyword of `commands` on its own voice's streams, and on the other voices' quiet ones."""
    by_voice = [s["keywords"] for s in trials.streams if Path(s["audio"]).match("commands-*-quiet.wav")]
    subset.narrow(trials, [name for own in by_voice[:voices] for name in own])
    names = list(trials.keywords)[::4]
    models = [model for name in names for model in build(trials.keyword(name, "default")).models]
    streams, found = [s for s in trials.streams if s["truth"]], {}
    for stream in streams:
        listening = [model for model in models if stream["condition"] == "quiet" or model.keyword in stream["keywords"]]
        restricted, path = labelled("only", listening), trials.folder / stream["audio"]
        detector = Detector(labelled("anyone", listening) + restricted, None, [model.keyword for model in restricted])
        found[path.name] = list(scan_file(detector.stream(near_misses=True), path))
    others = [
        stream | {"condition": "other voices", "keywords": set(names) - set(stream["keywords"])}
        for stream in streams
        if stream["condition"] == "quiet"
    ]
    trials.streams, trials.keywords = streams + others, {name: trials.keywords[name] for name in names}
    rows = []
    for label, title in ("anyone", "Without `speaker_only`"), ("only", "With it"):
        outcomes = trials.outcomes(found_by(label, found))["commands"]
        rows.append([title, *(accepted(outcomes, "own", condition) for condition in outcomes.conditions)])
    print_table("speaker-only", [["Detected, %", *outcomes.conditions], *rows])


def false_wakes(trials: Trials) -> None:
    """Give every second lookalike that is detected as a false wake, and test on the remaining ones."""
    trials.streams = [s for s in trials.streams if any(word.startswith("~") for word, *_ in s["truth"])]
    quiet = next(stream for stream in trials.streams if stream["condition"] == "quiet")
    audio = files.read(trials.folder / quiet["audio"], 3600)
    keywords = [trials.keyword(name, "default") for name in quiet["keywords"]]
    before = [model for keyword in keywords for model in build(keyword).models]
    times = [d.time for d in trials.scan(quiet["audio"], before)[Path(quiet["audio"]).name] if d.accepted]
    lookalikes = [row for row in quiet["truth"] if row[0].startswith("~")]
    negatives = [row for row in lookalikes if any(row[1] <= t <= row[2] for t in times)][::2]
    clips = tuple(audio[int((opens - 0.5) * RATE) : int(closes * RATE)] for _, opens, closes, *_ in negatives)
    after = [model for keyword in keywords for model in build(replace(keyword, false_wakes=clips)).models]
    quiet["truth"] = [row for row in quiet["truth"] if row not in negatives]
    rows = []
    for label, models in (("Before teaching", before), (f"After {len(clips)} false wakes", after)):
        found = {file: hits for stream in trials.streams for file, hits in trials.scan(stream["audio"], models).items()}
        (outcomes,) = trials.outcomes(found).values()
        detected = (accepted(outcomes, "own", condition) for condition in outcomes.conditions)
        rows.append([label, *detected, accepted(outcomes, "lookalike", "quiet")])
    print_table("teaching", [["Detected, %", *outcomes.conditions, "other lookalikes"], *rows])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", type=Path)
    parser.add_argument("--voices", type=int, default=10, metavar="N", help="try speaker_only on the first N voices")
    args = parser.parse_args()
    false_wakes(Trials(args.trials))
    speaker_only(Trials(args.trials), args.voices)
