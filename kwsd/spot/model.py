"""A keyword's model, the recipe that says how to detect it, and the calibration of its scores."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from kwsd.features.front_end import FrontEnd
from kwsd.features.network import Network
from kwsd.features.vad import Vad
from kwsd.features.voiceprint import Voiceprint
from kwsd.kernels.arrays import Floats
from kwsd.spot.hmm import Hmm
from kwsd.spot.search.normalisation import Normaliser
from kwsd.spot.search.viterbi import SearchMaker
from kwsd.spot.training import Trainer
from kwsd.spot.verify.rescorer import Fitted, Rescorer
from kwsd.spot.verify.scorer import Scorer
from kwsd.spot.verify.second_stage import SecondStage

FALSE_ALARMS_PER_HOUR = 0.3  # A calibrated score of 0 gives this rate in continuous speech.
NEAR_MISS = -2.3  # Continuous speech reaches this calibrated score 60 times an hour.
_DECADES_PER_LOG_ODDS = 3  # Ten times the odds of the confidence mean a thousand times fewer false alarms.

Scores = TypeVar("Scores", float, Floats)


class BackgroundTail(NamedTuple):
    """The exponential tail that a stage's raw scores are assumed to have on audio without the keyword."""

    decade: float | None = None  # See `Calibration`. With None it is measured for each keyword.
    offset: float = 0.0  # This calibrated score is added to the threshold, so that the rate holds on unseen speech.


_MEASURED = BackgroundTail()


@dataclass(frozen=True, eq=False)
class Recipe:
    """One choice of method for each step of training and detection. kwsd/recipes/registry.py names them."""

    front_end: FrontEnd
    trainer: Trainer | None  # A recipe has either this, for takes, or `phoneme_states`, for spelling.
    normaliser: Normaliser
    search: SearchMaker
    rescorer: Rescorer = field(default_factory=Rescorer)
    phoneme_states: Callable[[tuple[str, ...]], Hmm] | None = None
    second_stage: SecondStage | None = None
    scorer: Scorer | None = None  # Without one, the rescorer's calibrated score is final.
    vad: Vad | None = None  # With a VAD, the search skips pauses.
    voiceprint: Voiceprint | None = None
    margins: tuple[float, float] = (0, 0)  # The HMM also covers these seconds before and after the word.
    first_tail: BackgroundTail = _MEASURED
    final_tail: BackgroundTail = _MEASURED
    postfilter: Callable[[], Network] | None = None  # This loads it. Without one, several microphones are only mixed.


class Calibration(NamedTuple):
    """Maps raw scores to calibrated ones. At a calibrated score of n, false alarms are 10**n times rarer than at 0."""

    raw_at_zero: float  # This raw score gives FALSE_ALARMS_PER_HOUR.
    decade: float  # This rise in the raw score makes false alarms ten times rarer.

    def calibrate(self, score: Scores) -> Scores:
        return (score - self.raw_at_zero) / self.decade

    def raw_score(self, calibrated: float) -> float:
        return self.raw_at_zero + calibrated * self.decade


@dataclass(frozen=True, eq=False)
class Model:
    """All that enrolment has learnt about a keyword. A keyword that was both typed and spoken has two models."""

    keyword: str
    recipe: Recipe
    hmms: tuple[Hmm, ...]  # There is one for each pronunciation variant.
    first_calibration: Calibration
    final_calibration: Calibration
    fitted: Fitted = field(default_factory=dict)  # These are the parameters of the recipe's rescorer.
    speaker_vectors: Floats | None = None  # (takes, SPEAKER_DIM); the scorer asks more of a similar speaker.
    voiceprints: Floats | None = None  # (takes, TEST_CONDITIONS, values); only `speaker_only` uses these finer ones.


def confidence_of(calibrated: float) -> float:
    """Map a calibrated score to between 0 and 1. The logistic curve has long tails, so that confidences never tie."""
    power = calibrated / _DECADES_PER_LOG_ODDS
    if abs(power) > 3:
        power = math.copysign(3 + math.log10(abs(power) - 2), power)
    return 1 / (1 + 10**-power)


def threshold_for(sensitivity: float) -> float:
    """Return the calibrated score at which the confidence is 1 - sensitivity."""
    return _DECADES_PER_LOG_ODDS * math.log10((1 - sensitivity) / sensitivity)
