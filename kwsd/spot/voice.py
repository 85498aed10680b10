"""What follows from whose voice a match is. Amounts are in evidence, and likeness is a cosine."""

import numpy as np

from kwsd.features.neural import WORD
from kwsd.kernels.arrays import Floats

# For `speaker_only`. `tools.measure.teaching` found these.
_STRANGER = (24, 42), (0.55, 0.9)  # dB of clarity, and the likeness below which it then doubts
_STRANGER_COST = 25.0  # for each unit of likeness that is lacking

# Against other words and half phrases in the enrolled voice. The trials and situations of docs/accuracy.md found these.
_OWN_VOICE = (0.62, 0.82)  # likeness, from surely another's to surely the same
_QUIET_ROOM = (28.0, 34.0)  # dB of clarity, from noisy to quiet
_STRICTNESS = (0, 2, 4, 8), (0, 0.6, 1.5, 3.7)  # a keyword's usual evidence, and how much is then asked for


def voice_of(frames: Floats) -> Floats:
    """A unit vector for the speaker of some neural frames."""
    voice = frames[:, WORD:].sum(axis=0)
    return voice / (np.linalg.norm(voice) + np.float32(1e-9))


def likeness(voices: Floats, frames: Floats) -> float:
    """To the nearest of the enrolled voices."""
    return float((voices @ voice_of(frames)).max())


def doubt(likeness: float, clarity: float) -> float:
    """What `speaker_only` takes away. Noise blurs a voice, so in noise it asks for less."""
    return _STRANGER_COST * max(float(np.interp(clarity, *_STRANGER)) - likeness, 0)


def stricter_by(usual_evidence: float, likeness: float, clarity: float) -> float:
    """How far the threshold follows the room.

    Any word of the enrolled voice in a quiet room matches rather well, and the keyword very well.
    """
    as_at_enrolment = np.interp(likeness, _OWN_VOICE, (0, 1)) * np.interp(clarity, _QUIET_ROOM, (0, 1))
    return float(np.interp(usual_evidence, *_STRICTNESS) * as_at_enrolment)
