"""Measure Szöke's systems:  python -m tools.measure.papers.posteriors TRIALS WORK

The keywords are the crowd's phrases, typed. The GMM/HMM baseline is fitted on a part of the corpus's training split,
which PocketSphinx aligns in WORK.
"""

import argparse
import os
from dataclasses import replace
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"


from kwsd.enroll.train.typed import typed_model
from kwsd.evaluate.measures import HEADLINE_RATE
from kwsd.evaluate.trials import CandidatesByFile, Trials
from kwsd.recipes import registry
from kwsd.recipes.pronounce import pronounce
from kwsd.spot.model import Model
from tools.corpus import add_corpus_argument, split_folder
from tools.measure import subset
from tools.measure.labels import found_by, labelled
from tools.measure.papers import gmm
from tools.tables import print_table

RECIPES = (
    "posteriors", "posteriors:transform=paper", "posteriors:transform=off", "posteriors:score=ratio,transform=paper",
    "posteriors:score=ratio,transform=off", "posteriors:score=rank", "posteriors:score=real-fitting",
)  # fmt: skip


def table_row(label: str, trials: Trials, found: CandidatesByFile) -> list[str]:
    outcomes = trials.outcomes(found)["crowd"]
    quiet, mean = (outcomes.miss_percent([HEADLINE_RATE], condition)[0] for condition in ("quiet", None))
    return [label, *(f"{cell:.0f}" for cell in (quiet, mean, outcomes.figure_of_merit()))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", type=Path)
    parser.add_argument("work", type=Path)
    add_corpus_argument(parser, "train")
    args = parser.parse_args()
    trials = Trials(args.trials)
    phrases = subset.crowd_phrases(trials)
    subset.narrow(trials, phrases)

    typed = {f"`{name}`": registry.recipe(name) for name in RECIPES}
    front_end = gmm.GaussianPhonemes(split_folder(args, "train"), args.work)
    typed["GMM/HMM, context-independent"] = replace(registry.recipe("posteriors:score=ratio"), front_end=front_end)
    systems: dict[str, list[Model]] = {
        label: [typed_model(name, recipe, pronounce(phrase)) for name, phrase in phrases.items()]
        for label, recipe in typed.items()
    }

    everything = [model for label, models in systems.items() for model in labelled(label, models)]
    found = {file: hits for stream in trials.streams for file, hits in trials.scan(stream["audio"], everything).items()}
    rows = (table_row(label, trials, found_by(label, found)) for label in systems)
    print_table("posteriors", [["System", "Missed in quiet, %", "Mean miss, %", "FOM"], *rows])


if __name__ == "__main__":
    main()
