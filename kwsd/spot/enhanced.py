"""A second search, in the signal that the beamformer and its postfilter make of several microphones.

The mix of the channels is always searched as well, so this can only add detections. It runs only during lasting sound.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kwsd.features.gate import PREROLL_STEPS
from kwsd.features.mel import STEP
from kwsd.features.multichannel import postfilter
from kwsd.features.multichannel.beamformer import HISTORY, HOP, LOOKAHEAD, Beamformer
from kwsd.features.multichannel.channels import finite
from kwsd.features.network import Network
from kwsd.kernels.arrays import RATE, Floats, Ints
from kwsd.spot.candidates import CandidateStream
from kwsd.spot.decide.candidate import CLIP_LEAD_SECONDS, Candidate

MAX_MICROPHONES = 4  # The beamformer uses the first ones. Its cost grows with the cube of their number.

# The search starts and stops by how many of the recent steps passed the noise gate. A call alone does not start it.
_RECENT_STEPS, _START_STEPS, _STOP_STEPS = 48, 32, 8  # These were set by hand.

# Without this, the second search added as many false alarms as the first gave. It is a calibrated
# score, in which 1 is a factor of ten in false alarms, and so it leaves about a third of those.
_SCORE_PENALTY = 0.5


class EnhancedSearch:
    """Takes a stream's microphones, from sample `position` of the stream on, and returns candidates in its time."""

    def __init__(
        self, network: Callable[[], Network], new_stream: Callable[[], CandidateStream], channels: int, position: int
    ) -> None:
        self._network, self._new_stream, self.channels = network, new_stream, channels
        self._audio: Floats = np.zeros((channels, HISTORY), np.float32)  # the latest samples, and room for more
        self._filled, self._position = HISTORY, position
        self._passed: list[int] = []  # the numbers of the recent steps that passed the gate
        self._microphones: list[int] = []
        self._beamformer: Beamformer | None = None  # It outlasts a pause, after which the loudspeaker is still there.
        self._run: _Run | None = None

    def feed(self, microphones: Floats, passed: Ints) -> list[Candidate]:
        """Take `Selection.microphones`, and the steps of the same audio that passed the noise gate."""
        self._passed += passed.tolist()
        start, self._position = self._position, self._position + len(microphones)
        audio = self._append(finite(microphones).T)
        if not self._passed and not self._run:
            return []
        ends = range(start - start % HOP + HOP, self._position + 1, HOP)
        return [found for end in ends for found in self._search_hop(audio[:, end - start :][:, :HISTORY], end)]

    def seconds_to_peak(self, at_most: float) -> float:
        return self._run.stream.seconds_to_peak(at_most) if self._run else at_most

    def _append(self, block: Floats) -> Floats:
        """Return the block after the HISTORY samples before it. Those are copied only when the buffer is full."""
        length = block.shape[1]
        if self._filled + length > self._audio.shape[1]:
            history = self._audio[:, self._filled - HISTORY : self._filled]
            self._audio, self._filled = np.empty((self.channels, 3 * HISTORY + length), np.float32), HISTORY
            self._audio[:, :HISTORY] = history
        self._audio[:, self._filled : self._filled + length] = block
        self._filled += length
        return self._audio[:, self._filled - length - HISTORY : self._filled]

    def _search_hop(self, history: Floats, end: int) -> list[Candidate]:
        """`history` holds each channel's last HISTORY samples before sample `end` of the stream."""
        if not (self._sound_lasts(end // STEP) and (beamformer := self._current_beamformer(history[:, -HOP:]))):
            self._run = None
            return []
        self._run = self._run or _Run(postfilter.Postfilter(self._network()), self._new_stream(), end)
        if len(self._microphones) < self.channels:
            history = history[self._microphones]
        found = self._run.feed(history[0, -LOOKAHEAD - HOP : -LOOKAHEAD], beamformer.feed(history))
        return [replace(c, step=end // STEP - 1, score=c.score - _SCORE_PENALTY) for c in found]

    def _sound_lasts(self, step: int) -> bool:
        settled = step - PREROLL_STEPS  # The gate may yet release later steps, so they must not count.
        del self._passed[: bisect_left(self._passed, settled - _RECENT_STEPS)]
        return bisect_left(self._passed, settled) >= (_STOP_STEPS if self._run else _START_STEPS)

    def _current_beamformer(self, hop: Floats) -> Beamformer | None:
        """Return the beamformer for the channels that are microphones now, if there are several."""
        microphones = np.flatnonzero(hop.any(axis=1))[:MAX_MICROPHONES].tolist()
        if microphones and microphones != self._microphones:  # Digital silence on all channels changes nothing.
            self._microphones = microphones
            self._beamformer = Beamformer(len(microphones)) if len(microphones) > 1 else None
        return self._beamformer


class _Run:
    """The postfilter and the search during one stretch of sound, whose first hop ends at sample `first_end`."""

    def __init__(self, filtering: postfilter.Postfilter, stream: CandidateStream, first_end: int) -> None:
        self._postfilter, self.stream = filtering, stream
        self._origin = (first_end - HOP - LOOKAHEAD - postfilter.DELAY) / RATE  # seconds of the whole stream

    def feed(self, microphone: Floats, beamformed: Floats) -> list[Candidate]:
        candidates, _ = self.stream.feed(self._postfilter.feed(microphone, beamformed))
        return [
            replace(c, start=self._origin + c.start, end=self._origin + c.end, enhanced_clip=self._clip(c))
            for c in candidates
        ]

    def _clip(self, candidate: Candidate) -> Floats:
        return self.stream.scorer.audio.samples(candidate.start - CLIP_LEAD_SECONDS, (candidate.step + 1) * STEP / RATE)
