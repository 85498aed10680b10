"""Try the choices that Vasilache's paper leaves open:  python -m tools.measure.papers.choices TRIALS

Each voice's ten digits are enrolled, and hear that voice's other digits in quiet. An utterance is wrong if another
digit has the highest confidence. `feann` is built on `rank-dur`, and so has the same choices.
"""

import argparse
import os
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from kwsd.evaluate.trials import Trials
from kwsd.papers import bases
from kwsd.papers.cepstra import Mfcc
from kwsd.papers.vasilache.tokens import TokenSearch
from kwsd.recipes import registry
from kwsd.spot.model import Calibration, Model, Recipe
from kwsd.store import shipped
from tools.measure import subset
from tools.measure.papers.compare import enrol, lenient
from tools.tables import print_table


def variants() -> dict[str, Recipe]:
    base, statistics = registry.recipe("rank-dur"), shipped.arrays("cepstra")
    assert base.trainer
    moments = statistics["mean"], statistics["variance"]
    return {
        "`rank-dur`": base,
        "States of 25 ms, not 35": replace(base, trainer=replace(base.trainer, frames_per_state=2.5)),
        "Wider duration limits": replace(base, trainer=replace(base.trainer, duration_factors=(0.5, 2.0))),
        "Margins of 0.2 s, not 0.1": replace(base, margins=(0.2, 0.2)),
        "No margins": replace(base, margins=(0, 0)),
        "Normalisation over 0.8 s, not 2": replace(base, front_end=Mfcc(*moments, memory=0.8)),
        "Normalisation over 8 s": replace(base, front_end=Mfcc(*moments, memory=8.0)),
        "No ranks (`ml-dur`)": registry.recipe("ml-dur"),
        "Ranks in a cohort, on LDA frames": replace(bases.ranked("mfcc", 90), search=TokenSearch),
        "`feann`": registry.recipe("feann"),
        "`correlated`": registry.recipe("correlated"),
    }


def with_one_threshold(models: Mapping[str, Model]) -> dict[str, Model]:
    """Return the models with their mean calibration, so that they compete by raw scores, as in the paper."""
    first = Calibration(*np.mean([model.first_calibration for model in models.values()], axis=0))
    final = Calibration(*np.mean([model.final_calibration for model in models.values()], axis=0))
    return {name: replace(model, first_calibration=first, final_calibration=final) for name, model in models.items()}


def wrong_percent(trials: Trials, models: Mapping[str, Model]) -> str:
    """Return the per cent wrong of all voices, and of the worst voice, as text."""
    by_voice = []
    for stream in trials.streams:
        (found,) = trials.scan(stream["audio"], [lenient(models[name]) for name in stream["keywords"]]).values()
        wrong = []
        for word, opens, closes, *_ in stream["truth"]:
            best: dict[bool, float] = defaultdict(float)
            for candidate in (candidate for candidate in found if opens <= candidate.time <= closes):
                is_right = trials.keywords[candidate.keyword]["word"] == word
                best[is_right] = max(best[is_right], candidate.confidence)
            wrong.append(best[False] >= best[True])
        by_voice.append(100 * np.mean(wrong))
    return f"{np.mean(by_voice):.1f}; {max(by_voice):.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", type=Path)
    trials = Trials(parser.parse_args().trials)
    subset.narrow(trials, [name for name, keyword in trials.keywords.items() if keyword["set"] == "digits"])
    trials.streams = [stream for stream in trials.streams if stream["condition"] == "quiet"]
    rows = [["Wrong digit, %: all voices; the worst", "A threshold for each word", "One for all"]]
    for label, recipe in variants().items():
        models = enrol(trials, recipe)
        rows.append([label, wrong_percent(trials, models), wrong_percent(trials, with_one_threshold(models))])
        print(*rows[-1], flush=True)
    print_table("choices", rows)


if __name__ == "__main__":
    main()
