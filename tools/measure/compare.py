"""The tables of docs/recipes.md:  python -m tools.measure.compare TRIALS [--every 5]

All recipes are enrolled from the same takes and listen to the same streams in one pass.
"""

import argparse
import multiprocessing
import os
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import soundfile

from kwsd.audio import files
from kwsd.enroll import degrade, recipes
from kwsd.enroll.agreement import compare
from kwsd.enroll.spoken import spoken_model
from kwsd.enroll.takes import as_take
from kwsd.evaluate.measures import LEVELS, Outcomes
from kwsd.evaluate.scanning import scan_file
from kwsd.evaluate.trials import Trials
from kwsd.events import Detection
from kwsd.kernels.arrays import RATE, Floats
from kwsd.spot.detector import Detector
from kwsd.spot.model import Model
from tools.measure.engines import Engine, cpu_percent

EVERYWHERE = (
    "default", "ml", "ml-dur", "rank", "rank-dur", "correlated", "correlated:weight=0", "double-norm",
    "double-norm:pruning=phoneme", "real-fitting", "sliding-window", "feann", "feann:transform=off",
)  # fmt: skip
DIGITS_ONLY = ("rank:search=exact", "rank-dur:search=exact")  # too slow for hours of background
_DEPTH = 3.0  # of evidence below the usual near misses, where words are to have a score even when they are missed

trials: Trials  # the workers inherit these two
models: dict[str, list[Model]] = {}


def enrol(name: str) -> list[Any]:
    takes = compare([as_take(samples) for samples in trials.keyword(name, "default").takes]).takes
    chosen = EVERYWHERE + DIGITS_ONLY * (trials.keywords[name]["set"] == "digits")
    # Recipes hold the front ends, which are too large to send back.
    return [
        vars(spoken_model(f"{recipe} {name}", recipes.recipe(recipe), takes, ()).model) | {"recipe": recipe}
        for recipe in chosen
    ]


def scan(stream: dict[str, Any]) -> list[Detection]:
    listening = [model for name in stream["keywords"] for model in models.get(name, ())]
    if stream["condition"] not in ("quiet", "noisy"):
        listening = [model for model in listening if model.keyword.split()[0] not in DIGITS_ONLY]
    if stream["condition"] != "background":
        listening = [deeper(model) for model in listening]
    if not listening:
        return []
    found = scan_file(Detector(listening).stream(near_misses=True), trials.folder / stream["audio"])
    return [shallower(detection) if stream["truth"] else detection for detection in found]


def deeper(model: Model) -> Model:
    first, second = (scale._replace(threshold=scale.score(-_DEPTH)) for scale in (model.first_pass, model.second_pass))
    return replace(model, first_pass=first, second_pass=second, voices=None)


def shallower(detection: Detection) -> Detection:
    """Undo `deeper`: three decades of evidence are one in the odds."""
    return replace(detection, confidence=detection.confidence / (10 - 9 * detection.confidence))


def raised(samples: Floats) -> Floats:
    """A simulated Lombard shift: 12 % higher, 3 dB an octave brighter and 20 % longer."""
    brighter = degrade.colouring(np.random.default_rng(0), 0, tilt=3)
    return degrade.convolve(degrade.stretch(degrade.change_speed(samples, 1.12), 1.12 * 1.2), brighter)


def lombard_streams(folder: Path) -> list[dict[str, Any]]:
    made = []
    for stream in trials.streams:
        if stream["condition"] == "quiet" and Path(stream["audio"]).name.startswith("digits"):
            path = folder / f"raised-{Path(stream['audio']).name}"
            soundfile.write(path, raised(files.read(trials.folder / stream["audio"], 3600)), RATE)
            truth = [[word, *(1.2 * time for time in times)] for word, *times in stream["truth"]]
            made.append(stream | {"audio": str(path), "condition": "raised", "truth": truth})
    return made


def joined(sets: Sequence[Outcomes]) -> Outcomes:
    hours = {name: hours for part in sets for name, hours in part.hours.items()}
    return Outcomes([t for part in sets for t in part.trials], [a for part in sets for a in part.alarms], hours)


def row(recipe: str, sets: dict[str, Outcomes], cpu: float) -> str:
    digits, rest = sets["digits"], [outcomes for outcomes in sets.values() if outcomes.hours]
    cells = [f"`{recipe}`", "", "", ""]
    if recipe in EVERYWHERE:
        misses = [np.mean([part.missed([0.5], condition) for condition in part.conditions]) for part in rest]
        pooled = joined(rest)
        best = pooled.best(len(pooled.hours) // 3).figure_of_merit()
        cells[1:] = " / ".join(f"{miss:.0f}" for miss in misses), f"{pooled.figure_of_merit():.1f}", f"{best:.1f}"
    cells.append(
        " / ".join(f"{share:.3g}" if share >= 10 else f"{share:.1f}" for share in digits.falsely_accepted("noisy"))
    )
    at_90 = [
        digits.falsely_accepted(c)[LEVELS.index(90)]
        for c in ("quiet", "raised")
        if recipe in EVERYWHERE or c == "quiet"
    ]
    return f"| {' | '.join(cells)} | {' / '.join(f'{share:.1f}' for share in at_90)} | {cpu:.2f} |"


def main() -> None:
    global trials
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", type=Path)
    parser.add_argument("--every", type=int, default=5, metavar="N", help="use every Nth keyword")
    args = parser.parse_args()
    trials = Trials(args.trials)
    trials.keywords = dict(list(trials.keywords.items())[:: args.every])
    with multiprocessing.get_context("fork").Pool(2) as pool:
        for name, made in zip(trials.keywords, pool.map(enrol, trials.keywords, 4), strict=True):
            models[name] = [Model(**fields | {"recipe": recipes.recipe(fields["recipe"])}) for fields in made]
    with tempfile.TemporaryDirectory() as folder:
        trials.streams = sorted(trials.streams + lombard_streams(Path(folder)), key=lambda stream: -stream["hours"])
        with multiprocessing.get_context("fork").Pool(2) as pool:
            found = dict(
                zip((Path(s["audio"]).name for s in trials.streams), pool.map(scan, trials.streams, 1), strict=True)
            )

    speech = soundfile.read(args.trials / "streams/background-readers.wav", 70 * RATE, dtype="int16")[0]
    one = next(models[name] for name in models if name.startswith("digits"))
    cpu = cpu_percent({m.keyword.split()[0]: Engine(1280, Detector([m]).stream().feed) for m in one}, speech)
    print(f"{len(trials.keywords)} keywords")
    for recipe in EVERYWHERE + DIGITS_ONLY:
        own = {
            file: [replace(d, keyword=d.keyword.split()[1]) for d in detections if d.keyword.split()[0] == recipe]
            for file, detections in found.items()
        }
        print(row(recipe, dict(sorted(trials.outcomes(own).items())), cpu[recipe]), flush=True)


if __name__ == "__main__":
    main()
