"""What a detector did on labelled audio, and the figures that follow from it."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from kwsd.events import Detection

RATES = (0.1, 0.5, 1, 2, 5, 10)  # false alarms per keyword-hour
LEVELS = (100, 98, 95, 90, 80, 70)  # per cent detected

_FOR_P95 = 20  # detections


class Trial(NamedTuple):
    """One spoken word, put to one keyword."""

    keyword: str
    condition: str
    kind: str  # own, other or lookalike
    confidence: float  # of the best candidate; 0 if there was none
    accepted: int  # how many times it fired
    delay: float  # seconds from the word's end to the first of them


@dataclass
class Outcomes:
    trials: list[Trial] = field(default_factory=list)
    alarms: list[Detection] = field(default_factory=list)  # the candidates in the background
    hours: dict[str, float] = field(default_factory=dict)  # of background, by keyword

    def add_trial(self, keyword: str, condition: str, kind: str, found: Sequence[Detection], word_end: float) -> None:
        fired = [detection.time for detection in found if detection.accepted]
        best = max((detection.confidence for detection in found), default=0.0)
        self.trials.append(Trial(keyword, condition, kind, best, len(fired), min(fired, default=math.nan) - word_end))

    def add_background(self, keyword: str, hours: float, found: Sequence[Detection]) -> None:
        if hours:
            self.alarms += found
            self.hours[keyword] = self.hours.get(keyword, 0) + hours

    def of(self, keywords: Collection[str]) -> "Outcomes":
        return Outcomes(
            [trial for trial in self.trials if trial.keyword in keywords],
            [alarm for alarm in self.alarms if alarm.keyword in keywords],
            {name: hours for name, hours in self.hours.items() if name in keywords},
        )

    @property
    def conditions(self) -> list[str]:
        """Those in which a keyword was spoken."""
        return list(dict.fromkeys(trial.condition for trial in self.select("own")))

    @property
    def lowest_rate(self) -> float:
        """One false alarm in all of the background: the least rate that it can show."""
        hours = sum(self.hours.values())
        return 1 / hours if hours else math.inf

    def select(self, kind: str, condition: str | None = None) -> list[Trial]:
        return [trial for trial in self.trials if trial.kind == kind and condition in (None, trial.condition)]

    def confidences(self, kind: str, condition: str | None = None) -> Any:
        return np.array([trial.confidence for trial in self.select(kind, condition)])

    def missed(self, rates: Sequence[float], condition: str | None = None) -> list[float]:
        """Per cent, with one threshold for all keywords that allows so many false alarms per keyword-hour."""
        ranked = [*sorted((alarm.confidence for alarm in self.alarms), reverse=True), 0.0]
        cuts = [ranked[min(int(rate * sum(self.hours.values())), len(ranked) - 1)] for rate in rates]
        own = self.confidences("own", condition)
        return [100 * float(np.mean(own <= cut)) for cut in cuts]

    def figure_of_merit(self) -> float:
        """The mean detection rate at 1 to 10 false alarms per keyword-hour."""
        return 100 - float(np.mean(self.missed(range(1, 11))))

    def falsely_accepted(self, condition: str | None = None) -> list[float]:
        """Per cent of other words, at each of the detection LEVELS."""
        cuts = np.percentile(self.confidences("own", condition), [100 - level for level in LEVELS], method="lower")
        other = self.confidences("other", condition)
        return [100 * float(np.mean(other >= cut)) for cut in cuts]

    def best(self, count: int) -> "Outcomes":
        """Equal opportunity (Silaghi and Vargiya): the keywords with the least area under misses against alarms."""

        def area(keyword: str) -> float:
            alone = self.of({keyword})
            wrong = np.array(
                [alarm.confidence for alarm in alone.alarms] if alone.hours else alone.confidences("other")
            )
            # A word with no candidate at all is missed at every threshold, however many alarms that allows.
            return float(np.mean([np.sum(wrong >= own) if own else 1e6 for own in alone.confidences("own")]))

        return self.of(set(sorted({trial.keyword for trial in self.select("own")}, key=lambda k: (area(k), k))[:count]))


def report(outcomes: Outcomes) -> dict[str, dict[str, float]]:
    """Rows of figures. Those that the audio cannot support are left out, and `shortfalls` says so."""
    rows = _by_false_alarms(outcomes) | _as_set(outcomes)
    for condition in outcomes.conditions[:2]:
        if outcomes.select("other", condition):
            accepted = zip(LEVELS, outcomes.falsely_accepted(condition), strict=True)
            words = len(outcomes.select("own", condition))
            rows[f"other words % by detection %, {condition}"] = {
                str(level): share for level, share in accepted if words >= _words_for(level)
            }
    rows["measured on"] = {
        "keyword clips": len(outcomes.select("own")),
        "other clips": len(outcomes.trials) - len(outcomes.select("own")),
        "background minutes": 60 * sum(outcomes.hours.values()),
    }
    return {label: cells for label, cells in rows.items() if cells}


def shortfalls(outcomes: Outcomes) -> list[str]:
    """What more audio would add to the report."""
    notes = []
    if outcomes.hours and outcomes.lowest_rate > RATES[0]:
        notes.append(
            f"this background cannot show a false alarm rate under {outcomes.lowest_rate:.2f} an hour, so such figures"
            f" are left out; all of them need {1 / RATES[0]:g} hours"
        )
    needed = _words_for(100) if outcomes.select("other") else _FOR_P95
    if min((len(outcomes.select("own", c)) for c in outcomes.conditions[:2]), default=0) < needed:
        notes.append(f"some figures are left out; all of them need {needed} clips of the keyword")
    return notes


def _by_false_alarms(outcomes: Outcomes) -> dict[str, dict[str, float]]:
    if not outcomes.conditions:
        return {}
    rates = [rate for rate in RATES if rate >= outcomes.lowest_rate]
    return {
        "miss % by false alarms an hour": dict(zip(map(str, rates), outcomes.missed(rates), strict=True)),
        "miss % at 0.5 an hour": {c: outcomes.missed([0.5], c)[0] for c in outcomes.conditions if 0.5 in rates},
        "figure of merit": {"%": outcomes.figure_of_merit()} if 1 in rates else {},
    }


def _as_set(outcomes: Outcomes) -> dict[str, dict[str, float]]:
    """At the thresholds that the keywords have."""
    rows: dict[str, dict[str, float]] = {}
    fired = {name: sum(a.accepted for a in outcomes.alarms if a.keyword == name) for name in outcomes.hours}
    if any(fired.values()) or outcomes.lowest_rate <= 1:  # none in ten minutes does not mean none an hour
        rows["as set: false alarms an hour"] = {
            "mean": sum(fired.values()) / sum(outcomes.hours.values()),
            "worst keyword": max(fired[name] / hours for name, hours in outcomes.hours.items()),
        }
    if fired:
        rows["as set: false alarms"] = {"count": int(sum(fired.values()))}
    rows["as set: miss %"] = {c: 100 - _fired(outcomes.select("own", c)) for c in outcomes.conditions}
    first = next(iter(outcomes.conditions), None)
    own, wrong = outcomes.select("own", first), {kind: outcomes.select(kind, first) for kind in ("other", "lookalike")}
    twice = {"twice": _fired(own, 2)} if own else {}
    rows["as set: wrongly accepted %"] = {kind: _fired(trials) for kind, trials in wrong.items() if trials} | twice
    if delays := [1000 * trial.delay for trial in own if trial.accepted]:
        slowest = {"p95": float(np.percentile(delays, 95))} if len(delays) >= _FOR_P95 else {}
        rows["as set: delay ms"] = {"median": float(np.median(delays))} | slowest
    return rows


def _words_for(level: int) -> int:
    """How many spoken keywords it takes to show that detection level: enough that one miss is within it."""
    return math.ceil(100 / (100 - min(level, LEVELS[1])))


def _fired(trials: Sequence[Trial], times: int = 1) -> float:
    return 100 * float(np.mean([trial.accepted >= times for trial in trials]))
