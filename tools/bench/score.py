"""Print the benchmark's headline: per cent missed at 0.5 false alarms per keyword-hour, by condition, and its mean.

`kwsd-eval --trials TRIALS --candidates CANDIDATES` prints every other figure from the same file.

CANDIDATES may come from any engine. Each line is {"file", "keyword", "time", "confidence", "accepted"}: `time` is how
far into the file the engine had read, `confidence` is positive, higher for a better match and on one scale for all
keywords, and `accepted` is the decision at the engine's default setting. A call with no candidate is a miss.
"""

import json
import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from kwsd.errors import KwsdError
from kwsd.evaluate.measures import HEADLINE_RATE, Outcomes, report
from kwsd.evaluate.trials import Trials, read_candidates
from kwsd.spot.model import FALSE_ALARMS_PER_HOUR, threshold_for
from tools.bench.common import exit_on_error, new_parser, percent
from tools.tables import print_table

_SENSITIVITIES = 0.3, 0.4, 0.5, 0.6, 0.7


def miss_table(sets: Mapping[str, Outcomes]) -> dict[str, dict[str, float]]:
    """Return a row for each set of keywords that was scanned against the background."""
    table = {}
    for name, outcomes in sets.items():
        if outcomes.hours and outcomes.conditions:
            row = {condition: outcomes.miss_percent([HEADLINE_RATE], condition)[0] for condition in outcomes.conditions}
            table[name] = row | {"mean": statistics.fmean(row.values())}
    return table


def miss_rows(sets: Mapping[str, Outcomes]) -> list[list[str]]:
    table = miss_table(sets)
    body = ([name, *(f"{missed:.1f}" for missed in row.values())] for name, row in table.items())
    return [["Missed, %", *next(iter(table.values()))], *body]


def default_rows(sets: Mapping[str, Outcomes]) -> list[list[str]]:
    """Return the figures at the engine's default setting, with a column for each set."""
    columns = {}
    for name in miss_table(sets):
        figures = report(sets[name])
        missed, wrong = figures["as set: miss %"], figures["as set: wrongly accepted %"]
        alarms = figures.get("as set: false alarms an hour", {})
        columns[name] = {
            "Missed in quiet; in all conditions, %": f"{missed['quiet']:.1f}; {statistics.fmean(missed.values()):.1f}",
            "False wakes an hour; of the worst keyword": "; ".join(f"{rate:.2f}" for rate in alarms.values()),
            "Other words accepted in quiet, %": f"{wrong['other']:.1f}" if "other" in wrong else "",
            "Lookalikes accepted in quiet, %": f"{wrong['lookalike']:.0f}" if "lookalike" in wrong else "",
        }
    body = ([label, *(column[label] for column in columns.values())] for label in next(iter(columns.values())))
    return [["At the default sensitivity", *columns], *body]


def sensitivity_rows(sets: Mapping[str, Outcomes]) -> list[list[object]]:
    """Return kwsd's false alarms and misses at each sensitivity, over all the sets that have a background."""
    scanned = [sets[name] for name in miss_table(sets)]
    alarms = np.array([alarm.confidence for outcomes in scanned for alarm in outcomes.alarms])
    calls = np.concatenate([outcomes.confidences("own") for outcomes in scanned])
    hours = sum(sum(outcomes.hours.values()) for outcomes in scanned)
    return [
        ["Sensitivity", *_SENSITIVITIES],
        [
            "False wakes an hour, intended",
            *(f"{FALSE_ALARMS_PER_HOUR * 10 ** -threshold_for(s):.2f}" for s in _SENSITIVITIES),
        ],
        ["The same, measured", *(f"{np.sum(alarms >= 1 - s) / hours:.2f}" for s in _SENSITIVITIES)],
        ["Calls missed, %", *(f"{percent(calls < 1 - s):.1f}" for s in _SENSITIVITIES)],
    ]


@exit_on_error()
def main(argv: Sequence[str] | None = None) -> None:
    parser = new_parser("score", __doc__)
    parser.add_argument("trials", type=Path, metavar="TRIALS", help="the folder that tools.bench.trials wrote")
    parser.add_argument("candidates", type=Path, metavar="CANDIDATES", help="such as OUT/candidates.jsonl")
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")
    parser.add_argument("--tables", action="store_true", help="print the manual's tables instead")
    args = parser.parse_args(argv)
    trials = Trials(args.trials)
    with args.candidates.open("rb") as lines:
        candidates = read_candidates(lines)
    if any(candidate.confidence < 0 for stream in candidates.values() for candidate in stream):
        raise KwsdError("a confidence is negative, but 0 stands for no candidate; map the scores to positive numbers")
    if not (table := miss_table(sets := trials.outcomes(candidates))):
        raise KwsdError("no keyword of these trials has both calls and background; use kwsd-eval for the other figures")
    if args.json:
        print(json.dumps(table))
    elif args.tables:
        for name, rows in ("trials", miss_rows), ("default", default_rows), ("sensitivity", sensitivity_rows):
            print_table(name, rows(sets))
    else:
        for name, row in table.items():
            print(f"{name:12}" + "  ".join(f"{condition} {missed:5.2f}" for condition, missed in row.items()))


if __name__ == "__main__":
    main()
