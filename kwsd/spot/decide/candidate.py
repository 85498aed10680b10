"""What the verifier hands to the decision."""

from dataclasses import dataclass

from kwsd.kernels.arrays import Floats
from kwsd.spot.model import Model
from kwsd.spot.verify.rescorer import Match

CLIP_LEAD_SECONDS = 1.0  # The clip that the history keeps starts this long before its word. Set by hand.


@dataclass(frozen=True)
class Candidate:
    """A verified match of one model. Its score and its threshold are on the calibrated scale."""

    model: Model
    match: Match
    score: float
    threshold: float
    start: float  # seconds
    end: float
    step: int  # The candidate was found, or later released, at the end of this step.
    has_competitor: bool  # Another model was near a peak at that moment.
    veto: float = 0.0  # `speaker_only` and taught false wakes have taken this much from the score.
    snr: float = 0.0  # dB
    enhanced_clip: Floats | None = None  # A candidate of `EnhancedSearch` has its audio, which exists nowhere else.

    @property
    def keyword(self) -> str:
        return self.model.keyword

    @property
    def accepted(self) -> bool:
        return self.score >= self.threshold

    def overlaps(self, other: "Candidate") -> bool:
        """Two candidates are the same utterance if they share over a quarter of the shorter one."""
        shared = min(self.end, other.end) - max(self.start, other.start)
        return shared > 0.25 * min(self.end - self.start, other.end - other.start)
