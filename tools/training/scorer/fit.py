"""Fits the scorer by weighted logistic regression, and calibrates it to the rate of false alarms."""

import functools
import pickle
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from kwsd.spot.model import FALSE_ALARMS_PER_HOUR
from kwsd.spot.verify.measurements import measure
from kwsd.spot.verify.scorer import Measurements
from kwsd.spot.verify.second_stage import JointMatch
from tools.training.common.fitting import SOAP_OPTIMISER, fit
from tools.training.scorer.candidates import BACKGROUND_HOURS, SHARDS, Trial
from tools.training.scorer.network import Batch, ScorerNetwork, stacked_layers
from tools.training.work import Work

# These say what an error costs, where missing every call costs 1: accepting every near phrase, every phrase with a
# wrong word or every half phrase, and one false alarm an hour.
# They are a choice between kinds of error. That of near phrases was chosen on the dev split, where
# 0.02 let in twice as many of them, and missed about 1 point fewer of the calls.
_COSTS = {"call": 1.0, "near phrase": 0.1, "wrong word": 0.1, "half": 0.1, "background": 0.15}
# Speakers that the networks have not learnt from give about this many times the false alarms, on the dev split.
_UNSEEN_SPEECH_FACTOR = 1.4
_CALIBRATION_RATES = np.geomspace(0.1, 10, 9)  # false alarms an hour
# The background is too short to show the rate of false alarms above the first of these calibrated scores. From there
# the scale runs straight to the second, which is given to the median call in quiet and is a confidence of 0.91.
_HIGHEST_MEASURED_SCORE, _CLEAR_CALL_SCORE = 0.5, 3.0

_NETWORKS, _STEPS, _BATCH = 3, 1200, 768  # These were set by hand, as was the learning rate.
_OPTIMISER = functools.partial(SOAP_OPTIMISER, lr=0.01)


class Example(NamedTuple):
    """The measurements of a trial's best candidate, with both stages and with the first alone. It may have had none."""

    source: str
    family: str
    kind: str
    condition: str
    keyword: str
    both_stages: Measurements | None = None
    first_stage: Measurements | None = None


def measure_shard(work: Work, shard: int) -> bytes:
    return pickle.dumps([example_of(trial) for trial in pickle.loads(work.load(f"candidates-{shard}"))])


def example_of(trial: Trial) -> Example:
    kind = "wrong word" if trial.kind == "near phrase" and trial.source.startswith("spliced") else trial.kind
    labels = trial.source, trial.family, kind, trial.condition, trial.model.keyword
    if not (best := max(trial.candidates, key=lambda candidate: candidate.score, default=None)):
        return Example(*labels)
    assert isinstance(best.match, JointMatch)
    return Example(*labels, *(measure(best.model, match, best.snr) for match in (best.match, best.match.first_stage)))


def train_scorer(work: Work, *, second_stage: bool) -> dict[str, Any]:
    torch.manual_seed(0)
    examples = [example for part in work.parts("examples", range(SHARDS)) for example in pickle.loads(part)]
    keyword_hours = len({example.keyword for example in examples}) * BACKGROUND_HOURS
    totals = {kind: sum(e.kind == kind for e in examples) for kind in _COSTS} | {"background": keyword_hours}
    found = [(e, measured) for e in examples if (measured := e.both_stages if second_stage else e.first_stage)]
    kinds, conditions = np.array([(example.kind, example.condition) for example, _ in found]).T
    data, weights = Batch.of([m for _, m in found]), torch.tensor([_COSTS[kind] / totals[kind] for kind in kinds])
    networks = [_fit_network(data, torch.tensor(kinds == "call").float(), weights) for _ in range(_NETWORKS)]
    with torch.no_grad():
        log_odds = torch.stack([network(data) for network in networks]).mean(0).numpy()
    alarms, clear_calls = log_odds[kinds == "background"], log_odds[(kinds == "call") & (conditions == "quiet")]
    return stacked_layers(networks) | {"calibration": _calibration(alarms, keyword_hours, clear_calls)}


def _fit_network(data: Batch, is_call: Tensor, weights: Tensor) -> ScorerNetwork:
    # The weights differ widely, so the draws do half of the weighting, and the loss the other half.
    network, chances = ScorerNetwork(data), weights.sqrt() / weights.sqrt().mean()
    batches = iter(torch.multinomial(chances, _STEPS * _BATCH, replacement=True).view(_STEPS, _BATCH))

    def loss_of_batch() -> Tensor:
        rows = next(batches)
        return functional.binary_cross_entropy_with_logits(network(data.select(rows)), is_call[rows], chances[rows])

    fit(network, _STEPS, loss_of_batch, make_optimiser=_OPTIMISER)
    return network


def _calibration(alarms: Any, hours: float, clear_calls: Any) -> Any:
    """Return the knots of a piecewise linear map from log odds to calibrated scores. The outer two lie far out."""
    at_rates = np.sort(alarms)[::-1][(_CALIBRATION_RATES * hours).astype(int)]
    scores = np.log10(FALSE_ALARMS_PER_HOUR / _UNSEEN_SPEECH_FACTOR / _CALIBRATION_RATES)
    line = np.polynomial.Polynomial.fit(scores, at_rates, 1)
    lowest, knee = (np.array([line(score), score]) for score in (-1000, _HIGHEST_MEASURED_SCORE))
    highest = knee + 1000 * (np.array([np.median(clear_calls), _CLEAR_CALL_SCORE]) - knee)
    return np.array([lowest, knee, highest]).T
