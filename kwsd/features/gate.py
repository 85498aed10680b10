"""The noise gate, which skips steps that hold only background noise, and the automatic gain control (AGC).

The gate compares groups of mel bands with their noise floors, which follow the minimum level. The AGC scales the
decaying peak level to a fixed one. Both use only ratios, so the same audio at any volume gives the same features.
The AGC also has a fast release, so that a faint word is heard half a second after a loud sound.
"""

import math
from typing import NamedTuple

import numpy as np

from kwsd.features.mel import BANDS, STEP_FRAMES
from kwsd.kernels.arrays import Floats, Ints
from kwsd.kernels.jit import inlined, kernel

# These constants were set by hand. Levels are mel magnitudes, so a ratio of 2 is 6 dB.
PREROLL_STEPS = 5  # The quiet steps before a sound are released when the gate opens, since they hold soft onsets.
HANGOVER_STEPS = 10  # The gate stays open for this long after a sound.
_GROUPS = 8  # The bands form this many groups, each with its own noise floor.
_OPEN_RATIO = 2.0  # A step opens the gate if a group's level is this many times its floor.
_FLOOR_RISE = 1.03  # factor per step: 3 dB a second
_STEADY_STEPS = 32  # A sound that has not dipped for this long counts as noise too, though only for the gate.
_PEAK_DECAY = 0.98  # factor per step: 2 dB a second
_MIN_PEAK_RATIO = 10.0  # The peak counts as at least this many times the floor, so that noise is not amplified.
_MIN_LEVEL = 1e-6  # This is added to each level, so that digital silence has a floor above zero.
_TARGET_LEVEL = 2.0  # The AGC brings the peak to this level.
_LOG_OFFSET = 0.001  # This is added to each magnitude before its logarithm is taken.

# The fast release was chosen on faint words after loud speech, and on a part of the trials. A lower
# ratio detects more such words, but amplifies onsets and the pauses in a phrase, and misses more on the trials.
_RELEASE_STEPS, _RELEASE_RATIO = 6, 25.0  # The peak is at most this many times the loudest of so many recent steps.

MIN_SNR_DB = 20 * math.log10(_MIN_PEAK_RATIO)
SILENT_STEP = np.full((1, STEP_FRAMES, BANDS), np.log(_LOG_OFFSET), np.float32)

# The state array holds each group's noise floor, then the peak level, the steps until the gate closes, the number of
# steps in the pre-roll buffer that have not been output, and the number of steps so far.
_PEAK, _HANGOVER, _PENDING, _ELAPSED = range(_GROUPS, _GROUPS + 4)


class PassedSteps(NamedTuple):
    """The steps that passed the gate."""

    log_mel: Floats  # (steps, STEP_FRAMES, BANDS), after the AGC
    numbers: Ints  # Each step's index in the stream. There are gaps where the gate was closed.
    snr: Floats  # dB from the noise floor to the recent peak; at least MIN_SNR_DB


class GateAndGain:
    """The noise gate and the AGC of one stream. For enrolment and training it is not `gated`, and every step passes."""

    def __init__(self, gated: bool) -> None:
        self._gated = gated
        self._state = np.array([np.inf] * _GROUPS + [0, HANGOVER_STEPS, 0, 0])
        # This ring buffer has a row for each group's recent levels, and a last row for each step's loudest frame.
        self._recent = np.zeros((_GROUPS + 1, _STEADY_STEPS))
        self._preroll = np.zeros((PREROLL_STEPS + 1, STEP_FRAMES, BANDS), np.float32)  # a ring buffer of steps

    @property
    def closed(self) -> bool:
        return bool(self._gated and self._state[_HANGOVER] <= 0)

    def feed(self, magnitudes: Floats) -> PassedSteps:
        """Take (steps, STEP_FRAMES, BANDS) of mel magnitudes, and return the steps that pass, with any pre-roll."""
        size = len(magnitudes) + PREROLL_STEPS
        log_mel = np.empty((size, STEP_FRAMES, BANDS), np.float32)
        numbers, snr = np.empty(size, np.int64), np.empty(size, np.float32)
        count = _feed(magnitudes, self._gated, self._state, self._recent, self._preroll, log_mel, numbers, snr)
        return PassedSteps(log_mel[:count], numbers[:count], snr[:count])


@kernel
def _feed(
    magnitudes: Floats,
    gated: bool,
    state: Floats,
    recent: Floats,
    preroll: Floats,
    log_mel: Floats,
    numbers: Ints,
    snr: Floats,
) -> int:
    """Put each step in `preroll`, and empty that into `log_mel` while the gate is open. Return the steps written."""
    peak, hangover, pending, elapsed = state[_PEAK], state[_HANGOVER], int(state[_PENDING]), int(state[_ELAPSED])
    count, slots = 0, len(preroll)
    for step in range(len(magnitudes)):
        loudest = _buffer_step(magnitudes, step, preroll, elapsed % slots)
        elapsed, pending = elapsed + 1, min(pending + 1, slots)
        active, floor = _track_floors(magnitudes, step, state, recent, elapsed % _STEADY_STEPS)
        recent[_GROUPS, elapsed % _STEADY_STEPS] = loudest
        hangover = HANGOVER_STEPS if active else hangover - 1
        if gated and hangover <= 0:
            continue
        peak = max(peak * _PEAK_DECAY, loudest)
        for age in range(1, _RELEASE_STEPS):
            loudest = max(loudest, recent[_GROUPS, (elapsed - age) % _STEADY_STEPS])
        peak = min(peak, loudest * _RELEASE_RATIO)
        peak = max(peak, floor * _MIN_PEAK_RATIO)
        gain = _TARGET_LEVEL / peak
        for number in range(elapsed - pending, elapsed):
            for frame in range(STEP_FRAMES):
                for band in range(BANDS):
                    scaled = np.float32(preroll[number % slots, frame, band] * gain + _LOG_OFFSET)
                    log_mel[count, frame, band] = math.log(scaled)
            numbers[count], snr[count] = number, 20 * math.log10(peak / floor)
            count += 1
        pending = 0
    state[_PEAK], state[_HANGOVER], state[_PENDING], state[_ELAPSED] = peak, hangover, pending, elapsed
    return count


@inlined
def _buffer_step(magnitudes: Floats, step: int, preroll: Floats, slot: int) -> float:
    """Copy a step into a slot of the pre-roll buffer, and return the mean magnitude of its loudest frame."""
    loudest = 0.0
    for frame in range(STEP_FRAMES):
        total = 0.0
        for band in range(BANDS):
            preroll[slot, frame, band] = value = magnitudes[step, frame, band]
            total += value
        loudest = max(loudest, total / BANDS)
    return loudest


@inlined
def _track_floors(magnitudes: Floats, step: int, floors: Floats, recent: Floats, slot: int) -> tuple[bool, float]:
    """Update each group's noise floor. Return whether the step stands out in any group, and the mean floor."""
    size = BANDS // _GROUPS
    active, mean_floor = False, 0.0
    for group in range(_GROUPS):
        level, floor = _MIN_LEVEL, floors[group]
        for frame in range(STEP_FRAMES):
            for band in range(group * size, (group + 1) * size):
                level += magnitudes[step, frame, band] * (1 / (size * STEP_FRAMES))
        recent[group, slot] = recent_minimum = level
        for i in range(_STEADY_STEPS):
            recent_minimum = min(recent_minimum, recent[group, i])
        active |= level > _OPEN_RATIO * max(floor, recent_minimum)
        after_silence = floor < 2 * _MIN_LEVEL  # Digital silence says nothing about the room's noise.
        floors[group] = floor = level if after_silence else min(floor * _FLOOR_RISE, level)
        mean_floor += floor / _GROUPS
    return active, mean_floor
