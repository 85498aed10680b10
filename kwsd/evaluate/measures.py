"""What a detector did on labelled audio, and the figures that follow from it."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from kwsd.events import Detection

RATES = (0.1, 0.5, 1, 2, 5, 10)  # false alarms per keyword-hour
LEVELS = (100, 98, 95, 90, 80, 70)  # per cent detected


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
        return list(dict.fromkeys(trial.condition for trial in self.trials))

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
    """Rows of figures. Those that the audio cannot support are left out."""
    rows: dict[str, dict[str, float]] = {}
    conditions = outcomes.conditions
    if outcomes.hours:
        rows["miss % by false alarms an hour"] = dict(zip(map(str, RATES), outcomes.missed(RATES), strict=True))
        rows["miss % at 0.5 an hour"] = {c: outcomes.missed([0.5], c)[0] for c in conditions}
        rows["figure of merit"] = {"%": outcomes.figure_of_merit()}
        fired = {name: sum(a.accepted for a in outcomes.alarms if a.keyword == name) for name in outcomes.hours}
        rows["as set: false alarms an hour"] = {
            "mean": sum(fired.values()) / sum(outcomes.hours.values()),
            "worst keyword": max(fired[name] / hours for name, hours in outcomes.hours.items()),
        }
    rows["as set: miss %"] = {c: 100 - _fired(outcomes.select("own", c)) for c in conditions}
    wrong = {kind: outcomes.select(kind, conditions[0]) for kind in ("other", "lookalike")}
    twice = _fired(outcomes.select("own", conditions[0]), 2)
    rows["as set: wrongly accepted %"] = {kind: _fired(t) for kind, t in wrong.items() if t} | {"twice": twice}
    if delays := [1000 * trial.delay for trial in outcomes.select("own", conditions[0]) if trial.accepted]:
        rows["as set: delay ms"] = {"median": float(np.median(delays)), "p95": float(np.percentile(delays, 95))}
    for condition in conditions[:2]:
        if outcomes.select("other", condition):
            accepted = zip(map(str, LEVELS), outcomes.falsely_accepted(condition), strict=True)
            rows[f"other words % by detection %, {condition}"] = dict(accepted)
    return rows


def _fired(trials: Sequence[Trial], times: int = 1) -> float:
    return 100 * float(np.mean([trial.accepted >= times for trial in trials]))
