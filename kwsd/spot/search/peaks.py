"""Online peak picking: a score is a peak once no better one has followed it for a short time."""

from typing import NamedTuple

import numpy as np

from kwsd.kernels.arrays import Floats, Ints
from kwsd.kernels.jit import inlined, kernel
from kwsd.spot.search.pauses import Flags

# Both were set by hand on the trials of docs/measurements/accuracy.md.
_CONFIRM_SECONDS = 0.08  # A peak is confirmed after this long with no better score.
_SUPPRESSION_SECONDS = 0.5  # For this long after a peak, only a better one counts.

# Each model has a row with its current peak: the score, the HMM, the frames of the path, the frames since, the phase,
# and the last frame's rise. The last two columns outlast the suppression: the score, and the frames searched since.
_BEST, _HMM, _LENGTH, _AGE, _PHASE, _RISE, _LAST_PEAK_SCORE, _SEARCHED_SINCE = range(8)
_RISING, _REPORTED_EARLY, _DONE = range(3)


class PeakLimits(NamedTuple):
    """The raw scores that say which peaks of a model are reported, and when."""

    floor: float
    threshold: float = 0.0  # A stream stops batching its input while a path is on its way to this score.
    early_score: float = np.inf  # A peak this high is also reported early, as soon as it levels off.
    early_rise: float = 0.0  # A score has levelled off when it rises by no more than this in a frame.


FLOOR, _, _EARLY_SCORE, _EARLY_RISE = range(4)  # These are the columns of an array of PeakLimits.


class PeakPicker:
    """Finds the peaks of every model in one stream."""

    def __init__(self, model_bounds: Ints, limits: Floats, period: float, frames_per_step: int) -> None:
        """Model i has the HMMs from model_bounds[i] to model_bounds[i + 1], and the `PeakLimits` in limits[i]."""
        self.confirm_frames = round(_CONFIRM_SECONDS / period)
        self._settings = (
            model_bounds,
            limits,
            frames_per_step,
            self.confirm_frames,
            round(_SUPPRESSION_SECONDS / period),
        )
        self._running = np.zeros((len(limits), 8), np.float32)
        self._running[:, [_BEST, _PHASE, _LAST_PEAK_SCORE]] = -np.inf, _DONE, -np.inf

    def feed(self, paths: Floats, kept: Flags) -> list[list[float]]:
        """Return a row for each peak: score, model, HMM, length, age, current frame, has_competitor and early."""
        found = np.empty((len(self._running) * len(kept), 8), np.float32)
        rows: list[list[float]] = found[: _pick_peaks(paths, kept, *self._settings, self._running, found)].tolist()
        return rows

    @property
    def rising(self) -> bool:
        """Whether any model has a peak that is not yet confirmed."""
        return bool(min(self._running[:, _PHASE].tolist()) < _DONE)


@kernel
def _pick_peaks(
    paths: Floats,
    kept: Flags,
    model_bounds: Ints,
    limits: Floats,
    per_step: int,
    confirm_frames: int,
    suppression: int,
    running: Floats,
    found: Floats,
) -> int:
    count = 0
    for t in range(paths.shape[1]):
        rising = 0
        for model in range(len(limits)):
            peak = running[model]
            _age(peak, kept[t], suppression, limits[model, FLOOR])
            for hmm_index in range(model_bounds[model], model_bounds[model + 1]):
                _update(peak, hmm_index, paths[0, t, hmm_index], paths[1, t, hmm_index], limits[model, FLOOR])
            rising += peak[_PHASE] < _DONE and peak[_BEST] > limits[model, FLOOR]
        if (t + 1) % per_step:  # Peaks are reported only at the end of a step.
            continue
        for model in range(len(limits)):
            peak = running[model]
            early = peak[_BEST] >= limits[model, _EARLY_SCORE] and peak[_RISE] <= limits[model, _EARLY_RISE]
            phase = _DONE if peak[_AGE] >= confirm_frames else _REPORTED_EARLY if early else _RISING
            if phase > peak[_PHASE] and peak[_BEST] > limits[model, FLOOR]:
                peak[_PHASE] = phase
                row = found[count]
                row[0], row[1], row[2], row[3] = peak[_BEST], model, peak[_HMM], peak[_LENGTH]
                row[4], row[5], row[6], row[7] = peak[_AGE], t, rising > 1, phase == _REPORTED_EARLY
                count += 1
    return count


@inlined
def _age(peak: Floats, searched: bool, suppression: int, floor: float) -> None:
    peak[_AGE] += peak[_AGE] <= suppression
    peak[_SEARCHED_SINCE] += searched and peak[_SEARCHED_SINCE] < 1e6
    peak[_RISE] = 0
    if peak[_AGE] > suppression:
        peak[_BEST], peak[_PHASE] = floor, _DONE


@inlined
def _update(peak: Floats, hmm_index: int, score: float, length: float, floor: float) -> None:
    # The last peak's path outlives a skipped pause. It is much longer than the frames searched since that peak.
    is_repeat = length > 1.5 * peak[_SEARCHED_SINCE] and score <= peak[_LAST_PEAK_SCORE]
    if score > peak[_BEST] and score > floor and not is_repeat:
        peak[_RISE] += score - peak[_BEST]
        peak[_BEST], peak[_HMM], peak[_LENGTH], peak[_AGE] = score, hmm_index, length, 0
        peak[_LAST_PEAK_SCORE], peak[_SEARCHED_SINCE] = score, 0
        if peak[_PHASE] == _DONE:
            peak[_PHASE] = _RISING
