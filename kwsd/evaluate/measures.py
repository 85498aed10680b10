"""Accuracy on labelled audio: miss rates at fixed false alarm rates, the figure of merit, and the delay."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from kwsd.events import Detection

HEADLINE_RATE, RATES = 0.5, (0.1, 0.5, 1, 2, 5, 10)  # false alarms per keyword-hour, at which misses are reported
DETECTION_LEVELS = (100, 98, 95, 90, 80, 70)  # per cent detected, at which false acceptances are reported
_MIN_DETECTIONS_FOR_P95 = 20  # With fewer, 5 % of the detections is less than one.


class Trial(NamedTuple):
    """One keyword's response to one spoken word."""

    keyword: str
    condition: str
    kind: str  # own, other or lookalike
    confidence: float  # This is the best candidate's, or 0 if there was no candidate.
    accepted: int  # number of detections
    delay: float  # seconds from the word's end to the first detection


@dataclass
class Outcomes:
    """The trials of a set of keywords, and their candidates in background audio, which holds no keyword."""

    trials: list[Trial] = field(default_factory=list)
    alarms: list[Detection] = field(default_factory=list)  # including the near misses
    hours: dict[str, float] = field(default_factory=dict)  # of background, by keyword

    def add_trial(self, keyword: str, condition: str, kind: str, candidates: Sequence[Detection], end: float) -> None:
        fired = [detection.time for detection in candidates if detection.accepted]
        best = max((detection.confidence for detection in candidates), default=0.0)
        self.trials.append(Trial(keyword, condition, kind, best, len(fired), min(fired, default=math.nan) - end))

    def add_background(self, keyword: str, hours: float, candidates: Sequence[Detection]) -> None:
        if hours:
            self.alarms += candidates
            self.hours[keyword] = self.hours.get(keyword, 0) + hours

    def of(self, keywords: Collection[str]) -> "Outcomes":
        trials = [trial for trial in self.trials if trial.keyword in keywords]
        alarms = [alarm for alarm in self.alarms if alarm.keyword in keywords]
        return Outcomes(trials, alarms, {name: hours for name, hours in self.hours.items() if name in keywords})

    @property
    def conditions(self) -> list[str]:
        """The acoustic conditions in which a keyword was spoken."""
        return list(dict.fromkeys(trial.condition for trial in self.select("own")))

    @property
    def min_rate(self) -> float:
        """The lowest false alarm rate that the background can show, which is one alarm in all of it."""
        return 1 / sum(self.hours.values()) if self.hours else math.inf

    def select(self, kind: str, condition: str | None = None) -> list[Trial]:
        return [trial for trial in self.trials if trial.kind == kind and condition in (None, trial.condition)]

    def confidences(self, kind: str, condition: str | None = None) -> Any:
        return np.array([trial.confidence for trial in self.select(kind, condition)])

    def miss_percent(self, rates: Sequence[float], condition: str | None = None) -> list[float]:
        """Return the per cent missed at each rate of false alarms per keyword-hour, with one threshold for all."""
        own = self.confidences("own", condition)
        return [100 * float(np.mean(own <= threshold)) for threshold in self.thresholds(rates)]

    def thresholds(self, rates: Sequence[float]) -> list[float]:
        """Return the confidence that a detection must exceed for each rate of false alarms per keyword-hour."""
        ranked = [*sorted((alarm.confidence for alarm in self.alarms), reverse=True), 0.0]
        return [ranked[min(int(rate * sum(self.hours.values())), len(ranked) - 1)] for rate in rates]

    def figure_of_merit(self) -> float:
        """Return the mean per cent detected at 1 to 10 false alarms per keyword-hour."""
        return 100 - float(np.mean(self.miss_percent(range(1, 11))))

    def falsely_accepted(self, condition: str | None = None) -> list[float]:
        """Return the per cent of other words that are accepted at each of the detection `DETECTION_LEVELS`."""
        own, other = self.confidences("own", condition), self.confidences("other", condition)
        thresholds = np.percentile(own, [100 - level for level in DETECTION_LEVELS], method="lower")
        return [100 * float(np.mean(other >= threshold)) for threshold in thresholds]

    def best(self, count: int) -> "Outcomes":
        """Keep the keywords with the least area under their DET curves (Silaghi and Vargiya's equal opportunity)."""

        def area(keyword: str) -> float:
            alone = self.of({keyword})
            wrong = np.array([a.confidence for a in alone.alarms]) if alone.hours else alone.confidences("other")
            # A word with no candidate at all is missed at every threshold, however many alarms that allows.
            return float(np.mean([np.sum(wrong >= own) if own else 1e6 for own in alone.confidences("own")]))

        return self.of(set(sorted({trial.keyword for trial in self.select("own")}, key=lambda k: (area(k), k))[:count]))


def report(outcomes: Outcomes) -> dict[str, dict[str, float]]:
    """Return rows of figures, without those for which there is too little audio. `shortfalls` names them."""
    rows = _rows_at_fixed_rates(outcomes) | _rows_at_own_thresholds(outcomes)
    for condition in outcomes.conditions[:2]:
        if outcomes.select("other", condition):
            accepted = zip(DETECTION_LEVELS, outcomes.falsely_accepted(condition), strict=True)
            clips = len(outcomes.select("own", condition))
            cells = {str(level): share for level, share in accepted if clips >= _min_clips(level)}
            rows[f"other words % by detection %, {condition}"] = cells
    own, minutes = len(outcomes.select("own")), 60 * sum(outcomes.hours.values())
    others = len(outcomes.trials) - own
    rows["measured on"] = {"keyword clips": own, "other clips": others, "background minutes": minutes}
    return {label: cells for label, cells in rows.items() if cells}


def shortfalls(outcomes: Outcomes) -> list[str]:
    """Return notes on the figures that more audio would add to the report."""
    notes = []
    if outcomes.hours and outcomes.min_rate > RATES[0]:
        limit = f"this background cannot show a false alarm rate under {outcomes.min_rate:.2f} an hour"
        notes.append(f"{limit}, so such figures are left out; all of them need {1 / RATES[0]:g} hours")
    needed = _min_clips(100) if outcomes.select("other") else _MIN_DETECTIONS_FOR_P95
    if min((len(outcomes.select("own", c)) for c in outcomes.conditions[:2]), default=0) < needed:
        notes.append(f"some figures are left out; all of them need {needed} clips of the keyword")
    return notes


def _rows_at_fixed_rates(outcomes: Outcomes) -> dict[str, dict[str, float]]:
    rates = [rate for rate in RATES if rate >= outcomes.min_rate and outcomes.conditions]
    conditions = outcomes.conditions if HEADLINE_RATE in rates else []
    return {
        "miss % by false alarms an hour": dict(zip(map(str, rates), outcomes.miss_percent(rates), strict=True)),
        "miss % at 0.5 an hour": {c: outcomes.miss_percent([HEADLINE_RATE], c)[0] for c in conditions},
        "figure of merit": {"%": outcomes.figure_of_merit()} if 1 in rates else {},
    }


def _rows_at_own_thresholds(outcomes: Outcomes) -> dict[str, dict[str, float]]:
    """Return the rows that are measured at the keywords' own thresholds."""
    rows: dict[str, dict[str, float]] = {}
    fired = {name: sum(a.accepted for a in outcomes.alarms if a.keyword == name) for name in outcomes.hours}
    if any(fired.values()) or outcomes.min_rate <= 1:  # A rate of 0 is reported only from an hour or more.
        mean = sum(fired.values()) / sum(outcomes.hours.values())
        worst = max(fired[name] / hours for name, hours in outcomes.hours.items())
        rows["as set: false alarms an hour"] = {"mean": mean, "worst keyword": worst}
    rows["as set: false alarms"] = {"count": int(sum(fired.values()))} if fired else {}
    rows["as set: miss %"] = {c: 100 - _percent_fired(outcomes.select("own", c)) for c in outcomes.conditions}
    first = next(iter(outcomes.conditions), None)
    own, wrong = outcomes.select("own", first), {kind: outcomes.select(kind, first) for kind in ("other", "lookalike")}
    accepted = {kind: _percent_fired(trials) for kind, trials in wrong.items() if trials}
    rows["as set: wrongly accepted %"] = accepted | ({"twice": _percent_fired(own, 2)} if own else {})
    if delays := [1000 * trial.delay for trial in own if trial.accepted]:
        p95 = {"p95": float(np.percentile(delays, 95))} if len(delays) >= _MIN_DETECTIONS_FOR_P95 else {}
        rows["as set: delay ms"] = {"median": float(np.median(delays))} | p95
    return rows


def _min_clips(level: int) -> int:
    """Return how many spoken keywords it takes for one miss to be within the detection level."""
    return math.ceil(100 / (100 - min(level, DETECTION_LEVELS[1])))


def _percent_fired(trials: Sequence[Trial], times: int = 1) -> float:
    return 100 * float(np.mean([trial.accepted >= times for trial in trials]))
