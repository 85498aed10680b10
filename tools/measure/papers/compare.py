"""Print the comparison of recipes in docs/recipes.md:  python -m tools.measure.papers.compare TRIALS [RECIPE...]

All recipes are enrolled from the same takes, and scan the same streams in one pass.
"""

import argparse
import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import soundfile

from kwsd.audio import files
from kwsd.enroll.segment.comparison import compare_takes
from kwsd.enroll.segment.takes import locate_by_energy
from kwsd.enroll.train import augment
from kwsd.enroll.train.spoken import spoken_model
from kwsd.evaluate.measures import DETECTION_LEVELS, Outcomes
from kwsd.evaluate.trials import Trials
from kwsd.kernels.arrays import RATE, Floats
from kwsd.recipes import pretrained, registry
from kwsd.spot.detector import Detector
from kwsd.spot.model import BackgroundTail, Model, Recipe
from tools.measure import subset
from tools.measure.labels import found_by, labelled
from tools.measure.peers.engines import Engine, cpu_percent

RECIPES = (
    "default", "first-stage", "first-stage+correlated", "first-stage+feann",
    "ml-dur", "ml-dur:front_end=neural", "rank-dur", "rank-dur:front_end=neural",
    "correlated", "correlated:weight=0", "correlated:front_end=neural", "correlated:front_end=neural,weight=0",
    "feann", "feann:transform=off", "feann:front_end=neural", "feann:front_end=neural,transform=off",
    "double-norm", "double-norm:front_end=mfcc", "real-fitting", "real-fitting:front_end=mfcc", "sliding-window",
)  # fmt: skip
_VOICES = "commands-ar01", "commands-ar16"
_MAX_STREAM_MINUTES = 7  # Each stream of spoken keywords is cut to this length.
_LOMBARD_STRETCH = 1.2  # A raised voice takes this many times as long.


def recipe_of(label: str) -> Recipe:
    """Return a recipe. `first-stage` is the default with no second stage, and `first-stage+R` adds R's rescorer."""
    if not label.startswith("first-stage"):
        return registry.recipe(label)
    default, rescorer = registry.default(), label.partition("+")[2]
    alone = replace(default, second_stage=None, scorer=pretrained.scorer(second_stage=False))
    if not rescorer:
        return alone
    other = registry.recipe(f"{rescorer}:front_end=neural").rescorer
    return replace(alone, rescorer=other, scorer=None, final_tail=BackgroundTail())


def chosen_keywords(trials: Trials) -> list[str]:
    """Return every second command of two voices, and one enrolment of each household and crowd phrase."""
    commands = [name for name in trials.keywords if name.startswith(_VOICES)]
    phrases = [name for name in trials.keywords if name.startswith(("household", "crowd")) and name.endswith("-0")]
    return commands[:14:2] + commands[15::2] + phrases


def enrol_all(trials: Trials, labels: Sequence[str]) -> dict[str, dict[str, Model]]:
    """Return the models by recipe and keyword."""
    takes = {
        name: compare_takes([locate_by_energy(t) for t in trials.keyword(name, "").takes]).takes
        for name in trials.keywords
    }
    made = {label: recipe_of(label) for label in labels}
    return {label: {n: spoken_model(n, made[label], takes[n], ()).model for n in takes} for label in labels}


def evaluate(trials: Trials, systems: Mapping[str, Mapping[str, Model]]) -> dict[str, Outcomes]:
    """Scan the streams and return each recipe's outcomes, with all the sets of keywords pooled."""
    found: dict[str, Any] = {}
    for stream in trials.streams:
        listening = (labelled(label, map(models.__getitem__, stream["keywords"])) for label, models in systems.items())
        found |= trials.scan(stream["audio"], [model for models in listening for model in models])
    return {label: pool_outcomes(list(trials.outcomes(found_by(label, found)).values())) for label in systems}


def pool_outcomes(sets: Sequence[Outcomes]) -> Outcomes:
    hours = {name: hours for part in sets for name, hours in part.hours.items()}
    return Outcomes([t for part in sets for t in part.trials], [a for part in sets for a in part.alarms], hours)


def lenient(model: Model) -> Model:
    """Return a model that also scores the words that it would miss, unless that would add work for a second stage.

    The result finds more than the original, so it must not be set against the original's false alarms.
    """
    if model.recipe.second_stage:
        return model
    first, second = model.first_calibration, model.final_calibration
    wider = first._replace(decade=3 * first.decade), second._replace(decade=10 * second.decade)
    return replace(model, first_calibration=wider[0], final_calibration=wider[1], speaker_vectors=None)


def lombard(samples: Floats) -> Floats:
    """Simulate the Lombard effect: the speech becomes 12 % higher, 3 dB an octave brighter and 20 % longer."""
    brighter = augment.random_filter(np.random.default_rng(0), 0, tilt=3)
    return augment.convolve(augment.stretch(augment.change_speed(samples, 1.12), 1.12 * _LOMBARD_STRETCH), brighter)


def quiet_and_raised(trials: Trials, folder: Path) -> list[dict[str, Any]]:
    """Return the quiet streams of the commands, each with a copy in a raised voice that is written to `folder`."""
    made = []
    for stream in trials.streams:
        if stream["condition"] == "quiet" and stream["keywords"][0].startswith("commands"):
            path = folder / f"raised-{Path(stream['audio']).name}"
            soundfile.write(path, lombard(files.read(trials.folder / stream["audio"], 3600)), RATE)
            truth = [[word, *(_LOMBARD_STRETCH * time for time in times)] for word, *times in stream["truth"]]
            made += [stream, stream | {"audio": str(path), "condition": "raised", "truth": truth}]
    return made


def table_row(label: str, streams: Outcomes, words: Outcomes, cpu: float) -> str:
    misses = [streams.miss_percent([0.5], condition)[0] for condition in streams.conditions]
    merits = streams.figure_of_merit(), streams.best(len(streams.hours) // 3).figure_of_merit()
    others = (words.falsely_accepted(condition)[DETECTION_LEVELS.index(90)] for condition in words.conditions)
    cells = [f"{figure:.1f}" for figure in (misses[0], np.mean(misses), *merits)]
    return f"| `{label}` | {' | '.join(cells)} | {' / '.join(f'{share:.1f}' for share in others)} | {cpu:.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", type=Path)
    parser.add_argument("recipes", nargs="*", default=RECIPES)
    args = parser.parse_args()
    trials = Trials(args.trials)
    subset.narrow(trials, chosen_keywords(trials))
    systems = enrol_all(trials, args.recipes)
    with tempfile.TemporaryDirectory() as folder:
        subset.shorten(trials, _MAX_STREAM_MINUTES, Path(folder))
        streams = evaluate(trials, systems)
        trials.streams = quiet_and_raised(trials, Path(folder))
        words = evaluate(trials, {label: {n: lenient(m) for n, m in own.items()} for label, own in systems.items()})
    speech = soundfile.read(args.trials / "streams/background-readers.wav", 70 * RATE, dtype="int16")[0]
    one = next(iter(trials.keywords))
    cpu = cpu_percent({label: Engine(1280, Detector([systems[label][one]]).stream().feed) for label in systems}, speech)
    for label in systems:
        print(table_row(label, streams[label], words[label], cpu[label]))


if __name__ == "__main__":
    main()
