"""A whole recording as the first stage's frames, with what the cutter measures of each frame by itself."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from kwsd.enroll.segment.energy import levels
from kwsd.features.front_end import extract_features
from kwsd.features.mel import HOP, STEP
from kwsd.features.neural import PHONETIC_DIM
from kwsd.kernels.arrays import RATE, Floats
from kwsd.recipes import registry
from kwsd.spot.training import unit_rows

FRAME_HOPS = 4  # A frame of the neural front end lasts 40 ms.
FRAME_SAMPLES = FRAME_HOPS * HOP

# These were set by hand.
_LEAD_FRAMES = 12  # The front end starts this long before the recording, for its gain to settle.
_DITHER = 0.004  # Noise at this fraction of the loudest 0.1 s is added, since digital silence is unlike any room.
_NEARBY_FRAMES = 15  # The nearby peak is that of so many frames on either side.
_WAVEFORM_RATE = 4000
_RANGE_DB = 50  # Differences of level are limited to this.


class FrameMeasurements(NamedTuple):
    """Each field has a row for each frame. Levels are in dB, and a peak is the level of the loudest speech."""

    vad: Floats  # compressed log odds of speech
    speech_probability: Floats
    cohort_score: Floats  # This says how well the background cohort, which stands for any sound, matches.
    certainty: Floats  # the norm of the phonetic part
    steadiness: Floats  # the cosine with the frame before
    frames_from_end: Floats  # This counts up to 3 from the nearer end of the recording.
    above_floor: Floats
    below_peak: Floats
    below_nearby_peak: Floats  # one for each hop
    treble_below_nearby_peak: Floats  # one for each hop, unsmoothed, which shows clicks, fricatives and short gaps


@dataclass(frozen=True, eq=False)
class EncodedRecording:
    """A recording and its frames. Frame i starts at sample i * FRAME_SAMPLES."""

    waveform: Floats  # (frames, samples): at a low rate for speed, and differenced, which removes hum
    phonetic: Floats
    speaker: Floats  # unit vectors
    measured: FrameMeasurements

    @classmethod
    def of(cls, samples: Floats) -> "EncodedRecording":
        recipe = registry.default()
        assert recipe.vad
        samples = np.pad(samples - samples.mean(), (0, -len(samples) % FRAME_SAMPLES))
        count, lag = len(samples) // FRAME_SAMPLES, round(recipe.front_end.lag * RATE)
        padded = np.pad(samples, (_LEAD_FRAMES * FRAME_SAMPLES - lag, lag + STEP))
        padded /= padded[: len(padded) // 1600 * 1600].reshape(-1, 1600).std(axis=1).max() + np.float32(1e-9)
        padded += np.random.default_rng(0).standard_normal(len(padded), np.float32) * np.float32(_DITHER)
        frames = extract_features(recipe.front_end, padded * np.float32(0.1))[_LEAD_FRAMES:][:count]
        phonetic, vad = frames[:, :PHONETIC_DIM], recipe.vad(frames)
        directions, speech = unit_rows(phonetic), 1 / (1 + np.exp(-vad.clip(-5)))
        treble, (level, floor) = np.diff(samples, prepend=samples[0]), levels(samples)
        level = level.reshape(count, FRAME_HOPS)
        treble_level = 10 * np.log10(treble.reshape(count, FRAME_HOPS, HOP).var(axis=2) + 1e-20)
        measured = FrameMeasurements(
            vad=np.arcsinh(vad),
            speech_probability=speech,
            cohort_score=recipe.normaliser.references(None, frames, frames, np.arange(2))[:, 0],
            certainty=np.linalg.norm(phonetic, axis=1),
            steadiness=(directions * np.r_[directions[:1], directions[:-1]]).sum(axis=1),
            frames_from_end=np.minimum(np.arange(count), np.arange(count)[::-1]).clip(0, 3).astype(np.float32),
            above_floor=(level - floor).clip(0, _RANGE_DB),
            below_peak=_below_peak(level, speech, count).min(axis=1),
            below_nearby_peak=_below_peak(level, speech, _NEARBY_FRAMES),
            treble_below_nearby_peak=_below_peak(treble_level, speech, _NEARBY_FRAMES),
        )
        waveform = np.diff(soxr.resample(samples, RATE, _WAVEFORM_RATE, "LQ"), prepend=np.float32(0))
        return cls(waveform.reshape(count, -1), phonetic, unit_rows(frames[:, PHONETIC_DIM:]), measured)


def _below_peak(level: Floats, speech: Floats, reach: int) -> Floats:
    """Return how far the levels, (frames, hops), lie below the loudest speech within `reach` frames."""
    weighted = np.pad(level.max(axis=1) + 20 * np.log10(speech), reach, "edge")
    peaks = sliding_window_view(weighted, 2 * reach + 1).max(axis=1)
    return np.asarray((peaks[:, None] - level).clip(-_RANGE_DB / 2, _RANGE_DB), np.float32)
