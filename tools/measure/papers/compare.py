"""Compare the papers' recipes, and test their claims:  python -m tools.measure.papers.compare TRIALS WORK [RECIPE...]

Each recipe enrols all the trials' keywords that are scanned against the background. Its outcomes are kept in WORK.
"""

import argparse
import functools
import os
import pickle
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from kwsd.enroll.segment.comparison import compare_takes
from kwsd.enroll.segment.takes import Take, locate_by_energy
from kwsd.enroll.train import augment
from kwsd.enroll.train.spoken import spoken_model
from kwsd.evaluate.measures import DETECTION_LEVELS, HEADLINE_RATE, Outcomes
from kwsd.evaluate.trials import Trials
from kwsd.kernels.arrays import Floats
from kwsd.recipes import pretrained, registry
from kwsd.spot.model import Model, Recipe
from tools.bench import mixing
from tools.measure import subset
from tools.measure.papers import intervals
from tools.tables import print_table

RECIPES = (
    "first-stage", "ml-dur", "rank-dur", "correlated", "correlated:weight=0", "feann", "feann:transform=off",
    "correlated:front_end=neural", "correlated:front_end=neural,weight=0", "double-norm", "real-fitting",
    "sliding-window",
)  # fmt: skip
# Each claim has the recipe that it expects to do better, and the one that it compares with.
_CLAIMS = (
    ("Junkawitsch: the correlated pass gains 1.5 points", "correlated", "correlated:weight=0"),
    ("The same, on neural frames", "correlated:front_end=neural", "correlated:front_end=neural,weight=0"),
    ("Silaghi: real fitting rivals double normalisation", "real-fitting", "double-norm"),
    ("Silaghi: double normalisation beats the sliding window", "double-norm", "sliding-window"),
    ("Vasilache: ranks beat likelihoods", "rank-dur", "ml-dur"),
    ("Clary: the likelihood ratio helps", "feann:transform=off", "rank-dur"),
    ("Clary: the transform removes a third of the wrong words", "feann", "feann:transform=off"),
)
_DETECTION_LEVEL = 90  # per cent
_LOMBARD_STRETCH = 1.2  # A raised voice takes this many times as long.


class Result(NamedTuple):
    """A recipe's outcomes on all the streams, and on the commands alone, in quiet and in a raised voice."""

    streams: Outcomes
    words: Outcomes


def recipe_of(label: str) -> Recipe:
    """Return a recipe. `first-stage` is the default with no second stage."""
    if label == "first-stage":
        return replace(registry.default(), second_stage=None, scorer=pretrained.scorer(second_stage=False))
    return registry.recipe(label)


def enrol(trials: Trials, recipe: Recipe) -> dict[str, Model]:
    return {name: spoken_model(name, recipe, _takes(trials.folder, name), ()).model for name in trials.keywords}


@functools.cache
def _takes(folder: Path, name: str) -> list[Take]:
    return compare_takes([locate_by_energy(take) for take in Trials(folder).keyword(name, "").takes]).takes


def evaluate(trials: Trials, models: Mapping[str, Model]) -> Outcomes:
    """Scan the streams and return the outcomes, with all the sets of keywords pooled."""
    scans = (trials.scan(stream["audio"], [models[name] for name in stream["keywords"]]) for stream in trials.streams)
    sets = trials.outcomes({file: found for scan in scans for file, found in scan.items()}).values()
    hours = {name: hours for part in sets for name, hours in part.hours.items()}
    return Outcomes([t for part in sets for t in part.trials], [a for part in sets for a in part.alarms], hours)


def lenient(model: Model) -> Model:
    """Return a model that also scores the words that it would miss, unless that would add work for a second stage.

    The result finds more than the original, so it must not be set against the original's false alarms.
    """
    if model.recipe.second_stage or model.recipe.scorer:
        return model
    first, second = model.first_calibration, model.final_calibration
    wider = first._replace(decade=3 * first.decade), second._replace(decade=10 * second.decade)
    return replace(model, first_calibration=wider[0], final_calibration=wider[1])


def lombard(samples: Floats) -> Floats:
    """Simulate the Lombard effect: the speech becomes 12 % higher, 3 dB an octave brighter and 20 % longer."""
    brighter = augment.random_filter(np.random.default_rng(0), 0, tilt=3)
    return augment.convolve(augment.stretch(augment.change_speed(samples, 1.12), 1.12 * _LOMBARD_STRETCH), brighter)


def quiet_and_raised(folder: Path, work: Path) -> Trials:
    """Return the quiet streams of the commands, each with a copy in a raised voice that is written to `work`."""
    trials = Trials(folder)
    subset.narrow(trials, [name for name, keyword in trials.keywords.items() if keyword["set"] == "commands"])
    trials.streams = [stream for stream in trials.streams if stream["condition"] == "quiet"]
    for stream in list(trials.streams):
        if not (path := work.absolute() / f"raised-{Path(stream['audio']).name}").exists():
            mixing.write(path, lombard(mixing.read(folder / stream["audio"])))
        truth = [[word, *(_LOMBARD_STRETCH * time for time in times)] for word, *times in stream["truth"]]
        trials.streams.append(stream | {"audio": str(path), "condition": "raised", "truth": truth})
    return trials


def measure(label: str, folder: Path, work: Path) -> Result:
    path = work / f"{label.replace(':', ' ')}.pickle"
    if not path.exists():
        trials = Trials(folder)
        subset.narrow(trials, [name for name, keyword in trials.keywords.items() if keyword["set"] != "digits"])
        models = enrol(trials, recipe_of(label))
        words = evaluate(quiet_and_raised(folder, work), {name: lenient(model) for name, model in models.items()})
        path.write_bytes(pickle.dumps((evaluate(trials, models), words)))
        print(f"measured {label}", flush=True)
    return Result(*pickle.loads(path.read_bytes()))


def recipe_rows(results: Mapping[str, Result]) -> Iterator[list[str]]:
    yield ["Recipe", "Missed in quiet, %", "Mean miss, %", "FOM", "EO", "Other words, %"]
    for label, (streams, words) in results.items():
        misses = [streams.miss_percent([HEADLINE_RATE], condition)[0] for condition in streams.conditions]
        merits = streams.figure_of_merit(), streams.best(len(streams.hours) // 3).figure_of_merit()
        others = (words.falsely_accepted(c)[DETECTION_LEVELS.index(_DETECTION_LEVEL)] for c in words.conditions)
        cells = (f"{figure:.1f}" for figure in (misses[0], np.mean(misses), *merits))
        yield [f"`{label}`", *cells, " / ".join(f"{share:.1f}" for share in others)]


def claim_rows(results: Mapping[str, Result]) -> Iterator[list[str]]:
    def interval(first: intervals.Statistic, second: intervals.Statistic, names: list[str]) -> str:
        words = [name.rpartition("-")[0] for name in names]  # The enrolments of one word share its calls.
        return "{:+.1f} ({:+.1f} to {:+.1f})".format(*intervals.difference(first, second, words))

    yield ["Claim", "Gain in FOM", "Change in other words, quiet", "The same, raised voice"]
    for claim, *labels in _CLAIMS:
        if all(label in results for label in labels):
            a, b = (results[label] for label in labels)
            names, commands = list(a.streams.hours), sorted({trial.keyword for trial in a.words.trials})
            x, y = (intervals.figure_of_merit(each.streams, names) for each in (a, b))
            row = [claim, interval(x, y, names)]
            for condition in a.words.conditions:
                x, y = (intervals.others_accepted(each.words, commands, condition, _DETECTION_LEVEL) for each in (a, b))
                row.append(interval(x, y, commands))
            yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("recipes", nargs="*", default=RECIPES)
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    results = {label: measure(label, args.trials, args.work) for label in args.recipes}
    print_table("recipes", recipe_rows(results))
    print_table("claims", claim_rows(results))


if __name__ == "__main__":
    main()
