"""The `kwsd-eval` command."""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

from kwsd.cli.support.arguments import add_config_flags, load_detector, parse_names
from kwsd.cli.support.output import printable, tell, warn
from kwsd.cli.support.runner import execute
from kwsd.errors import KwsdError

if TYPE_CHECKING:
    from kwsd.evaluate.measures import Outcomes


def main() -> int:
    parser = argparse.ArgumentParser("kwsd-eval", description="Measure missed calls, false wakes and delay.")
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "--positives", type=Path, metavar="DIR", help="recordings of the wake word, or a subfolder for each"
    )
    source.add_argument("--trials", type=Path, metavar="DIR", help="a folder of trials, with its plan.json")
    folders = parser.add_argument_group("with --positives")
    folders.add_argument("--background", type=Path, metavar="DIR", help="long recordings with no wake word in them")
    folders.add_argument("--others", type=Path, metavar="DIR", help="recordings of other words")
    folders.add_argument("--only", type=parse_names, metavar="A,B", help="measure these keywords alone")
    trials = parser.add_argument_group("with --trials").add_mutually_exclusive_group()
    trials.add_argument("--recipe", default="default", metavar="R", help="enrol the trials' keywords this way")
    trials.add_argument("--candidates", type=Path, metavar="FILE", help="score this output of an earlier scan")
    parser.add_argument("--best", type=int, metavar="N", help="equal opportunity: only the N keywords that do best")
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")
    parser.add_argument("--plot", type=Path, metavar="PICTURE", help="draw the DET curves, as PNG or SVG")
    add_config_flags(parser, "keywords")
    return execute("kwsd-eval", evaluate, parser.parse_args())


def evaluate(args: argparse.Namespace) -> None:
    from kwsd.evaluate import plots
    from kwsd.evaluate.measures import report, shortfalls

    if args.best is not None and args.best < 1:
        raise KwsdError("--best needs a number of keywords, from 1 up")
    sets = _measure(args)
    if args.best:
        sets = {name: outcomes.best(args.best) for name, outcomes in sets.items()}
    reports = {name: report(outcomes) for name, outcomes in sets.items()}
    if args.json:
        print(json.dumps(reports))
    else:
        for name, rows in reports.items():
            print(printable(name))
            for label, cells in rows.items():
                print(f"  {label:40}" + "  ".join(f"{key}: {_format_number(value)}" for key, value in cells.items()))
    for name, outcomes in sets.items():
        for shortfall in shortfalls(outcomes):
            warn(f"{name}: {shortfall}")
    if args.plot:
        plots.det_plot(sets, args.plot)


def _format_number(value: float) -> str:
    return str(value) if isinstance(value, int) else f"{value:.2f}"


def _measure(args: argparse.Namespace) -> dict[str, "Outcomes"]:
    """Return the outcomes of each set of trials by the set's name."""
    from kwsd.evaluate.folders import run_folders
    from kwsd.evaluate.trials import Trials, read_candidates

    if not args.trials:
        outcomes = run_folders(load_detector(args), args.positives, args.background, args.others)
        return {", ".join(dict.fromkeys(trial.keyword for trial in outcomes.trials)): outcomes}
    trials = Trials(args.trials)
    if not args.candidates:
        return trials.outcomes(trials.run(args.recipe, tell))
    with args.candidates.open("rb") as lines:
        return trials.outcomes(read_candidates(lines))
