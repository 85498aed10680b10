"""Repeat Vasilache and Vasilache's experiment:  python -m tools.measure.papers.vasilache TRIALS

Three clean repetitions train a model of each word of each voice. That voice's other utterances, clean and at 5 dB, each
get the best score that the model reaches in them. One threshold serves all the words of a set.
"""

import argparse
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from kwsd.audio import files
from kwsd.audio.convert import db_to_amplitude
from kwsd.enroll.segment.takes import LEAD_SAMPLES, Take, locate_by_energy
from kwsd.enroll.train import augment
from kwsd.evaluate.measures import DETECTION_LEVELS, Outcomes, Trial
from kwsd.evaluate.trials import Trials
from kwsd.features.front_end import FrontEnd, extract_features
from kwsd.kernels.arrays import RATE, Floats
from kwsd.papers.cepstra import Mfcc, gaussian_states
from kwsd.recipes import registry
from kwsd.spot.hmm import HmmBank
from kwsd.spot.model import Recipe
from kwsd.spot.search.normalisation import subtract
from kwsd.spot.training import Trainer
from kwsd.store import shipped
from tools.tables import print_table

# The paper does not give these three settings. They suited its best system on half of the voices.
_MEMORY_SECONDS = 0.8  # the time constant of the cepstral normalisation
_FRAMES_PER_STATE = 3
_MARGIN_SECONDS = 0.2  # A model covers this much on either side of its word.

_CONTEXT_SECONDS = 0.4  # An utterance includes this much on either side of its word.
_PAUSE_SECONDS, _NOISE_DB = 0.8, -35  # Noise follows each take, as in the trials' quiet streams.
_CONDITIONS = {"quiet": "Clean", "noisy": "5 dB"}
_RECIPES = {"ML": "ml", "ML dur": "ml-dur", "Rank dur": "rank-dur", "Rank": "rank"}
_EXACT = {"Rank dur, exact": "rank-dur:search=exact", "Rank, exact": "rank:search=exact"}
_GROUPS = "commands", "digits"
_DETECTION_LEVEL = 95  # The table has the other words that are accepted where this per cent of the calls are.
_PAPER = {
    "ML": ("0.01", "16"),
    "ML dur": ("0.03", "1.3"),
    "Rank dur": ("0.00", "0.75"),
    "Rank": ("", "10"),
    "Rank, exact": ("", "11"),
}

Examples = Sequence[Sequence[Floats]]  # the frames of each take of each word


class System(NamedTuple):
    """One row of the table: a front end, the seconds before and after a word that train it, and a scoring function."""

    front_end: FrontEnd
    margins: tuple[float, float]
    scores: Callable[[Examples, Sequence[Floats]], Floats]  # (utterances, words)


def recipe_scores(recipe: Recipe, examples: Examples, utterances: Sequence[Floats]) -> Floats:
    """Score the utterances with the recipe's trainer, normalisation and search, and with nothing else of kwsd."""
    assert recipe.trainer
    bank = HmmBank([recipe.trainer(takes) for takes in examples])

    def best(frames: Floats) -> Floats:
        scores = frames[:, : bank.weights.shape[1]] @ bank.weights.T
        subtract(scores, recipe.normaliser.references(None, frames, scores, bank.bounds), bank.bounds)
        return recipe.search(bank).feed(scores)[0].max(axis=0)

    return np.array([best(frames) for frames in utterances])


def dtw_scores(examples: Examples, utterances: Sequence[Floats]) -> Floats:
    """Score by dynamic time warping against the takes themselves, as a control that shares no code with the recipes."""
    padded = [np.pad(utterance[:, :-2], ((2, 0), (0, 0)), constant_values=1e3) for utterance in utterances]
    frames, starts = np.concatenate(padded), np.cumsum([0, *map(len, padded[:-1])])
    squares = np.square(frames).sum(axis=1)

    def similarity(template: Floats) -> Floats:
        totals = np.zeros(len(frames) + 2, np.float32)
        for row in template:
            distances = squares - 2 * (frames @ row) + row @ row
            totals[2:] = distances + np.minimum(np.minimum(totals[:-2], totals[1:-1]), totals[2:])
        return -np.minimum.reduceat(totals[2:], starts) / len(template)

    return np.transpose([np.mean([similarity(take[:, :-2]) for take in takes], axis=0) for takes in examples])


def make_systems() -> dict[str, System]:
    statistics, margins = shipped.arrays("cepstra"), (_MARGIN_SECONDS, _MARGIN_SECONDS)
    cepstra = Mfcc(statistics["mean"], statistics["variance"], memory=_MEMORY_SECONDS, fixed_norm=False)
    made = {}
    for label, name in (_RECIPES | _EXACT).items():
        trainer = Trainer(gaussian_states, _FRAMES_PER_STATE, duration_factors=(1, 1) if "dur" in name else None)
        made[label] = System(cepstra, margins, partial(recipe_scores, replace(registry.recipe(name), trainer=trainer)))
    made["Time warping"] = System(cepstra, margins, dtw_scores)
    for label in ("ML dur", "Rank dur"):
        recipe = registry.recipe(f"{_RECIPES[label]}:front_end=neural")
        made[f"{label}, neural"] = System(recipe.front_end, recipe.margins, partial(recipe_scores, recipe))
    return made


def training_recording(words: Sequence[Sequence[Take]]) -> tuple[Floats, list[list[tuple[int, int]]]]:
    """Return a recording of the words in turn, three times over, and the span of each take in it.

    An extra take comes first, so that the normalisation has settled.
    """
    takes = [words[-1][-1], *(take for turn in zip(*words, strict=True) for take in turn)]
    clips = [take.excerpt(after=round(_PAUSE_SECONDS * RATE)) for take in takes]
    starts = LEAD_SAMPLES + np.cumsum([0, *map(len, clips[:-1])])
    spans = [(start, start + len(take.word)) for start, take in zip(starts, takes, strict=True)][1:]
    samples = np.concatenate(clips)
    samples += augment.noise(np.random.default_rng(0), len(samples)) * db_to_amplitude(_NOISE_DB)
    return samples * 0.05, [spans[i :: len(words)] for i in range(len(words))]


def cut(front_end: FrontEnd, frames: Floats, start: float, end: float, margins: tuple[float, float]) -> Floats:
    """Return the frames from sample `start` to sample `end`, with margins in seconds."""
    first, last = (front_end.frame_at(round(at)) for at in (start - margins[0] * RATE, end + margins[1] * RATE))
    return frames[first:last]


def trials_of_voice(
    trials: Trials, streams: Sequence[Any], systems: Mapping[str, System]
) -> Iterator[tuple[str, Trial]]:
    names, front_ends = streams[0]["keywords"], {system.front_end for system in systems.values()}
    samples, spans = training_recording(
        [[locate_by_energy(take) for take in trials.keyword(name, "").takes] for name in names]
    )
    training_frames = {front_end: extract_features(front_end, samples) for front_end in front_ends}
    for stream in streams:
        samples = files.read(trials.folder / stream["audio"], 3600)
        test_frames = {front_end: extract_features(front_end, samples) for front_end in front_ends}
        for label, (front_end, margins, scores) in systems.items():
            if label in _EXACT and stream["condition"] == "quiet":  # as in the paper, and they are slow
                continue
            examples = [[cut(front_end, training_frames[front_end], *span, margins) for span in own] for own in spans]
            word_spans = [(start * RATE, end * RATE) for *_, start, end in stream["truth"]]
            utterances = [
                cut(front_end, test_frames[front_end], *span, (_CONTEXT_SECONDS, _CONTEXT_SECONDS))
                for span in word_spans
            ]
            for (word, *_), row in zip(stream["truth"], scores(examples, utterances).tolist(), strict=True):
                for name, score in zip(names, row, strict=True):
                    kind = "own" if trials.keywords[name]["word"] == word else "other"
                    yield label, Trial(name, stream["condition"], kind, score, 0, 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", type=Path)
    trials, systems = Trials(parser.parse_args().trials), make_systems()
    voices = defaultdict(list)
    for stream in trials.streams:
        if stream["condition"] in _CONDITIONS:
            voices[stream["keywords"][0]].append(stream)
    outcomes: dict[tuple[str, str], Outcomes] = defaultdict(Outcomes)
    for name, streams in voices.items():
        if (group := trials.keywords[name]["set"]) in _GROUPS:
            for label, trial in trials_of_voice(trials, streams, systems):
                outcomes[label, group].trials.append(trial)

    def accepted(label: str, group: str, condition: str) -> str:
        if condition not in outcomes[label, group].conditions:
            return ""
        return f"{outcomes[label, group].falsely_accepted(condition)[DETECTION_LEVELS.index(_DETECTION_LEVEL)]:.1f}"

    header = [f"{title}: {column}" for title in _CONDITIONS.values() for column in ("the paper", *_GROUPS)]
    rows = [["System", *header]]
    for label in systems:
        by_condition = zip(_CONDITIONS, _PAPER.get(label, ("", "")), strict=True)
        cells = (cell for c, paper in by_condition for cell in (paper, *(accepted(label, g, c) for g in _GROUPS)))
        rows.append([label, *cells])
    print_table("vasilache", rows)


if __name__ == "__main__":
    main()
