"""Compare kwsd's accuracy with the peers':  python -m tools.measure.peers.det_curves TRIALS WORK docs/images/peers.png

The curves plot misses against false alarms. kwsd has one threshold for all keywords, and a peer gets the best one for
each. Each engine's candidates are kept in WORK; remove a file there to run that engine again.
"""

import argparse
import json
import os
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from kwsd.enroll.build import build
from kwsd.enroll.train.typed import typed_model
from kwsd.evaluate import plots
from kwsd.evaluate.measures import HEADLINE_RATE, Outcomes
from kwsd.evaluate.trials import CandidatesByFile, Trials, read_candidates
from kwsd.events import Detection
from kwsd.kernels.arrays import Floats
from kwsd.recipes import registry
from kwsd.recipes.pronounce import pronounce
from tools.corpus import add_corpus_argument, split_folder
from tools.measure import subset
from tools.measure.accuracy.detection_plot import shrink
from tools.measure.labels import found_by, labelled
from tools.measure.peers import candidates
from tools.measure.peers.trials import NEAR_PHRASES, SYNTHETIC_PHRASE, peer_trials
from tools.tables import print_table

# The lowest rate is one false alarm of one keyword in the whole background.
_RATES = np.geomspace(0.35, 10, 120).tolist()
_STYLES = {
    "kwsd, three recordings": ("#0b62c4", "-"),
    "kwsd, typed": ("#0b62c4", "--"),
    "Porcupine": ("#1b8a4b", "-."),
    "microWakeWord": ("#a23bb3", "-."),
    "local-wake": ("#d1600a", "-"),
    "PocketSphinx": ("#555555", "--"),
}
_SETS = {"crowd": "three phrases, real voices", "synthetic": f'"{SYNTHETIC_PHRASE}", synthetic voices'}

BySet = Mapping[str, Mapping[str, Outcomes]]  # the outcomes by set of keywords, and then by engine


def kwsd_candidates(trials: Trials, phrases: Mapping[str, str]) -> CandidatesByFile:
    names = [name for name, keyword in trials.keywords.items() if "takes" in keyword]
    spoken = [model for name in names for model in build(trials.keyword(name, "default")).models]
    typed = [typed_model(name, registry.recipe("typed"), pronounce(phrase)) for name, phrase in phrases.items()]
    found: dict[str, list[Detection]] = {}
    for stream in trials.streams:
        own_spoken, own_typed = ([m for m in models if m.keyword in stream["keywords"]] for models in (spoken, typed))
        found |= trials.scan(stream["audio"], labelled("spoken", own_spoken) + labelled("typed", own_typed))
    return found


def cached(path: Path, run: Callable[[], CandidatesByFile]) -> CandidatesByFile:
    if not path.exists():
        rows = [asdict(detection) | {"file": file} for file, found in run().items() for detection in found]
        path.write_text("".join(f"{json.dumps(row)}\n" for row in rows))
    return read_candidates(path.read_bytes().splitlines())


def outcomes_by_set(trials: Trials, engines: Mapping[str, CandidatesByFile]) -> BySet:
    """Return the outcomes of the keywords that each engine listened for, which are those that it ever found."""
    sets: dict[str, dict[str, Outcomes]] = {name: {} for name in _SETS}
    for label, found in engines.items():
        listened = {detection.keyword for detections in found.values() for detection in detections}
        for name, outcomes in trials.outcomes(found).items():
            if (own := outcomes.of(listened)).trials:
                sets[name][label] = own
    return sets


def with_one_threshold(label: str, outcomes: Outcomes) -> list[Outcomes]:
    """Return the groups of keywords that share a threshold."""
    return [outcomes] if label.startswith("kwsd") else [outcomes.of({name}) for name in outcomes.hours]


def missed(label: str, outcomes: Outcomes, rates: list[float], condition: str | None = None) -> Floats:
    """Return the per cent missed at each rate. Each condition has as many calls, so with none this is their mean."""
    return np.mean([group.miss_percent(rates, condition) for group in with_one_threshold(label, outcomes)], axis=0)


def near_phrases_accepted(label: str, outcomes: Outcomes) -> float:
    groups = with_one_threshold(label, outcomes)
    accepted = [group.confidences("lookalike", NEAR_PHRASES) > group.thresholds([HEADLINE_RATE]) for group in groups]
    return 100 * float(np.concatenate(accepted).mean())


def draw(sets: BySet, picture: Path) -> None:
    figure, lines = plots.new_figure(8, 3.8), {}
    for axes, (name, title) in zip(figure.subplots(1, 2, sharey=True), _SETS.items(), strict=True):
        for label, outcomes in sets[name].items():
            colour, line = _STYLES[label]
            (lines[label],) = axes.step(_RATES, missed(label, outcomes, _RATES), where="post", c=colour, ls=line)
        axes.set(xscale="log", xlabel="false wakes an hour", xlim=(_RATES[0], _RATES[-1]))
        axes.set_title(title[0].upper() + title[1:], fontsize="medium")
        axes.minorticks_off()
        axes.set_xticks([0.5, 1, 2, 5, 10], ["0.5", "1", "2", "5", "10"])
        axes.grid(alpha=0.3)
    figure.axes[0].set(ylabel="calls missed, %, mean of five conditions", ylim=(0, None))
    figure.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=6, frameon=False, fontsize=8)
    plots.save(figure, picture)
    shrink(picture)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("trials", "work", "picture"):
        parser.add_argument(name, type=Path)
    add_corpus_argument(parser, "dev")
    args = parser.parse_args()
    trials = peer_trials(args.trials, split_folder(args, "dev"), args.work)
    phrases = subset.crowd_phrases(trials)
    peers: dict[str, Callable[[], CandidatesByFile]] = {
        "Porcupine": lambda: candidates.porcupine(trials, phrases),
        "microWakeWord": lambda: candidates.micro_wake_word(trials, SYNTHETIC_PHRASE),
        "local-wake": lambda: candidates.local_wake(trials),
        "PocketSphinx": lambda: candidates.pocket_sphinx(trials, phrases),
    }
    found = {label: cached(args.work / f"{label}.jsonl", run) for label, run in peers.items()}
    typed = phrases | {SYNTHETIC_PHRASE: SYNTHETIC_PHRASE}
    ours = cached(args.work / "kwsd.jsonl", lambda: kwsd_candidates(trials, typed))
    own = {"kwsd, three recordings": found_by("spoken", ours), "kwsd, typed": found_by("typed", ours)}
    sets = outcomes_by_set(trials, own | found)
    draw(sets, args.picture)
    rows = [["Engine", "Calls", "Missed in quiet, %", "Mean miss, %", "Near phrases accepted, %"]]
    for name, title in _SETS.items():
        for label, outcomes in sets[name].items():
            quiet, mean = (missed(label, outcomes, [HEADLINE_RATE], condition)[0] for condition in ("quiet", None))
            rows.append([label, title, f"{quiet:.1f}", f"{mean:.1f}", f"{near_phrases_accepted(label, outcomes):.0f}"])
    print_table("peers", rows)


if __name__ == "__main__":
    main()
