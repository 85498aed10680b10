"""From the first stage's peaks to candidates, each with its final calibrated score and its threshold."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from kwsd.features.gate import PassedSteps
from kwsd.kernels.arrays import RATE, Floats
from kwsd.spot.decide.candidate import Candidate
from kwsd.spot.model import Model
from kwsd.spot.plan import Plan
from kwsd.spot.search.first_stage import Peak
from kwsd.spot.verify import speaker
from kwsd.spot.verify.budget import VerifierBudget
from kwsd.spot.verify.measurements import calibrated_score
from kwsd.spot.verify.rescorer import Match
from kwsd.spot.verify.second_stage import MAX_MATCH_SECONDS, EncodedClip, clip_start

# Both were set by hand on the trials of docs/measurements/accuracy.md.
_NOISY_SNR_DB = 26.0  # Below this SNR, lower peaks are verified too.
_EARLY_MARGIN = 0.5  # An early peak is final if its calibrated score exceeds the default threshold by this much.

_KEPT_SAMPLES = round((MAX_MATCH_SECONDS + 1) * RATE)  # The extra second covers the audio before a match.


class CandidateScorer:
    """Verifies the peaks of one stream. `would_wait` tells whether the decision would hold a candidate back."""

    def __init__(self, plan: Plan, would_wait: Callable[[Model, bool], bool], *, budget_per_keyword: bool) -> None:
        self._plan, self._would_wait, self._budget_per_keyword = plan, would_wait, budget_per_keyword
        self.audio, self._budget = AudioBuffer(), VerifierBudget()
        self._clips: dict[tuple[float, float], EncodedClip] = {}  # Keywords that match one sound share its encoding.
        self._early_ends: dict[Model, float] = {}  # This is where each model's last final early peak ended.
        self.only_clear_peaks = False  # If true, a peak must reach the default threshold in the first stage.

    def feed(self, samples: Floats, steps: PassedSteps, peaks: Sequence[tuple[Model, Peak]]) -> list[Candidate]:
        """Take the next block of audio and the peaks that were found in it, and return those that are candidates."""
        self.audio.feed(samples)
        self._clips.clear()
        candidates = (self._candidate(m, p, float(steps.snr[steps.numbers.searchsorted(p.step)])) for m, p in peaks)
        return [candidate for candidate in candidates if candidate]

    def _candidate(self, model: Model, peak: Peak, snr: float) -> Candidate | None:
        """A peak may come twice: early, as it levels off, and again once it is confirmed. Only one of them counts."""
        if (peak.start + peak.end) / 2 < self._early_ends.get(model, -1):
            return None
        if peak.early and self._would_wait(model, peak.has_competitor):
            return None
        if not (match := self._second_stage(model, peak, snr)):
            return None
        candidate = self._score(model, peak, match, snr)
        if peak.early:  # The sensitivity is left out of this test, so that a sound has one confidence at any setting.
            if candidate.score < _EARLY_MARGIN:
                return None
            self._early_ends[model] = peak.end
        # A high sensitivity is for faint calls. It must not let in again what a veto keeps out at the default.
        threshold = self._plan.thresholds[model.keyword]
        return replace(candidate, threshold=max(threshold, 0) if candidate.veto else threshold)

    def _second_stage(self, model: Model, peak: Peak, snr: float) -> Match | None:
        """Return the match with the frames of both stages, or None if the peak is too low or the budget is spent."""
        if not (stage := model.recipe.second_stage):
            return peak.match
        floor = 0 if self.only_clear_peaks else self._plan.floor(model, in_noise=snr < _NOISY_SNR_DB)
        if (margin := model.first_calibration.calibrate(peak.match.score) - floor) < 0:
            return None
        times, end = peak.match.times, peak.now
        start = clip_start(times[0], end)
        if (start, end) not in self._clips:
            if not self._budget.grants(model.keyword if self._budget_per_keyword else None, end, margin, end - start):
                return None
            self._clips[start, end] = stage.encode(self.audio.samples(start, end), start, times[-1])
        return stage.joint(peak.match, self._clips[start, end].at(times))

    def _score(self, model: Model, peak: Peak, match: Match, snr: float) -> Candidate:
        """Return the candidate with the threshold of the default sensitivity."""
        veto = model.recipe.rescorer.false_wake_penalty(model.fitted, match) / model.final_calibration.decade
        veto += self._impostor_penalty(model.keyword, peak)
        score = calibrated_score(model, match, snr) - veto
        end = peak.end - model.recipe.margins[1]
        start = min(peak.start + model.recipe.margins[0], end - 0.01)
        return Candidate(model, match, score, 0.0, start, end, peak.step, peak.has_competitor, veto, snr)

    def _impostor_penalty(self, keyword: str, peak: Peak) -> float:
        spoken = self._plan.voices.get(keyword)
        if not (spoken and spoken.recipe.voiceprint and spoken.voiceprints is not None):
            return 0.0
        times = peak.match.times.clip(peak.now - MAX_MATCH_SECONDS)
        first = times[0] - speaker.LEAD_SECONDS
        clip = self.audio.samples(first, peak.now)
        return speaker.impostor_penalty(spoken.recipe.voiceprint, spoken.voiceprints, clip, times - first)


class AudioBuffer:
    """The audio from which candidates' clips are cut: the latest block, and enough before it for the longest match."""

    def __init__(self) -> None:
        self._blocks: deque[Floats] = deque()
        self._first = self._end = 0  # samples since the start of the stream

    def feed(self, samples: Floats) -> None:
        while self._blocks and self._end - self._first - len(self._blocks[0]) >= _KEPT_SAMPLES:
            self._first += len(self._blocks.popleft())
        self._blocks.append(samples.copy())
        self._end += len(samples)

    def samples(self, start: float, end: float) -> Floats:
        """Return the audio between these seconds of the stream. Audio from before its start is silence."""
        first, last = (round(moment * RATE) - self._first for moment in (start, end))
        return np.pad(np.concatenate(self._blocks)[max(first, 0) : last], (max(-first, 0), 0))
