"""Speaker verification by cosine similarity: the likeness of two voices, and the penalty of `speaker_only`."""

import numpy as np

from kwsd.features.neural import PHONETIC_DIM
from kwsd.features.verifier_embedding import normalise_level
from kwsd.features.voiceprint import Voiceprint
from kwsd.kernels.arrays import RATE, Floats, Seconds

# These serve `speaker_only`, and were tuned on tools.measure.accuracy.personalisation. A pair is (x, y) for np.interp.
LEAD_SECONDS = 0.54  # In this audio before a match, the gain settles and the noise level is measured.
_MIN_SIMILARITY_BY_SNR = (14, 32), (0.26, 0.6)  # The SNR is in dB.
_EXTRA_BY_CONSISTENCY = (0.5, 0.8), (-0.06, 0.06)  # More is required if the takes are very similar to each other.
_IMPOSTOR_COST = 60.0  # This calibrated score is lost for each unit of similarity that is lacking.


def speaker_vector(frames: Floats) -> Floats:
    """Return a unit vector that describes the speaker of some neural frames."""
    voice = frames[:, PHONETIC_DIM:].sum(axis=0)
    return voice / (np.linalg.norm(voice) + np.float32(1e-9))


def speaker_similarity(speaker_vectors: Floats, frames: Floats) -> float:
    """Return the cosine between the speaker of the frames and the nearest take's."""
    return float((speaker_vectors @ speaker_vector(frames)).max())


def impostor_penalty(voiceprint: Voiceprint, enrolled: Floats, clip: Floats, times: Seconds) -> float:
    """Return the calibrated score that `speaker_only` takes from a match whose frames end at `times` of the clip.

    Noise and other talkers distort a voiceprint, so the required similarity falls with the SNR.
    """
    clip = normalise_level(clip)
    noise, word = np.split(clip[: round(times[-1] * RATE)], [round((times[0] - 0.08) * RATE)])
    snr = 20 * np.log10((word.std() + 1e-9) / (noise.std() + 1e-9))
    consistency = (enrolled[:, 0] @ enrolled[:, 0].T - np.eye(len(enrolled))).max(axis=1).mean()
    required = np.interp(snr, *_MIN_SIMILARITY_BY_SNR) + np.interp(consistency, *_EXTRA_BY_CONSISTENCY)
    return _IMPOSTOR_COST * max(float(required - (enrolled @ voiceprint(clip, times)).max()), 0)
