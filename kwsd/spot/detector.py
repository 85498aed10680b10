"""The detector, which holds the models, and its streams, which each run the steps of detection on one source."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kwsd.events import Detection
from kwsd.features.mel import STEP
from kwsd.features.multichannel.channels import ChannelSelector, Selection
from kwsd.kernels.arrays import RATE, Floats, Ints, Seconds
from kwsd.spot.batching import Batcher, as_floats
from kwsd.spot.candidates import CandidateStream
from kwsd.spot.decide.candidate import Candidate
from kwsd.spot.decide.decision import Decision
from kwsd.spot.enhanced import EnhancedSearch
from kwsd.spot.model import Model, confidence_of
from kwsd.spot.plan import Plan

_MAX_BLOCK = 32 * STEP  # This many samples are processed at once, which bounds a stream's memory.
_FLUSH = 12 * STEP  # This many samples of silence carry a word at the very end through the front end and the search.
_MAX_BATCH_SECONDS = 0.4  # The shortest word and the front end's lag together take longer, so no word fits in a batch.


class Detector:
    """A set of keywords. It never changes, and any number of threads may share it. Get one from `kwsd.load`."""

    def __init__(
        self,
        models: Sequence[Model],
        sensitivity: Mapping[str, float] | None = None,
        speaker_only: Collection[str] = (),
    ) -> None:
        self.plan = Plan(models, sensitivity or {}, speaker_only)
        self.keywords = tuple(self.plan.thresholds)

    def stream(self, *, near_misses: bool = False) -> "Stream":
        """Return a new stream. With `near_misses` it judges each keyword on its own and reports near misses too."""
        return Stream(self.plan, near_misses)


class Stream:
    """Finds keywords in one source of audio. The result does not depend on how the audio is cut into pieces."""

    def __init__(self, plan: Plan, near_misses: bool = False) -> None:
        self._batcher, self._channels, self._decision = Batcher(), ChannelSelector(), Decision(plan, near_misses)
        self._new_stream = partial(CandidateStream, plan, self._decision.would_wait, budget_per_keyword=near_misses)
        self._mix, self._postfilter = self._new_stream(), plan.postfilter
        self._enhanced: EnhancedSearch | None = None
        self._processed = 0  # samples
        self._batches = not near_misses  # Near misses give no early warning, so a batch would make them late.
        self._candidates: list[Candidate] = []  # These two lists describe the latest block.
        self._decided: list[Candidate] = []

    def feed(self, samples: ArrayLike | bytes) -> list[Detection]:
        """Take any number of 16 kHz samples, as floats within ±1, or as 16-bit integers or their bytes.

        An array of (samples, channels) holds several microphones, which are used together. All else is mono.
        Small pieces are held for up to 0.4 s while no keyword is near its end, since several steps at once cost less.
        """
        if not (pieces := self._batcher.add(as_floats(samples))):
            return []
        detections = self._process_pieces(pieces)
        if self._batches:
            self._batcher.wait(self._batch_seconds())
        return detections

    def finish(self) -> list[Detection]:
        """End the stream, and return a keyword that was spoken at its very end, or that waits for a longer one."""
        detections = self._process_pieces(self._batcher.flush())
        microphones = np.zeros((_FLUSH, self._enhanced.channels), np.float32) if self._enhanced else None
        detections += self._process(Selection(np.zeros(_FLUSH, np.float32), microphones))
        return detections + list(map(self._detection, self._decision.finish(self._mix.features.step_count)))

    def _process_pieces(self, pieces: list[Floats]) -> list[Detection]:
        blocks = (piece[at : at + _MAX_BLOCK] for piece in pieces for at in range(0, len(piece), _MAX_BLOCK))
        return [detection for block in blocks for detection in self._process(self._channels.feed(block))]

    def _process(self, block: Selection) -> list[Detection]:
        first_step = self._mix.features.step_count
        self._candidates, passed = self._mix.feed(block.mix)
        self._candidates += self._enhanced_candidates(block.microphones, passed)
        self._processed += len(block.mix)
        self._decided = self._decision.feed(range(first_step, self._mix.features.step_count), self._candidates)
        return list(map(self._detection, self._decided))

    def _enhanced_candidates(self, microphones: Floats | None, passed: Ints) -> list[Candidate]:
        if microphones is None or not self._postfilter:
            self._enhanced = None
            return []
        if not self._enhanced or self._enhanced.channels != microphones.shape[1]:
            self._enhanced = EnhancedSearch(self._postfilter, self._new_stream, microphones.shape[1], self._processed)
        return self._enhanced.feed(microphones, passed)

    def _batch_seconds(self) -> float:
        if self._decision.waiting:
            return 0.0
        seconds = self._mix.seconds_to_peak(_MAX_BATCH_SECONDS)
        return self._enhanced.seconds_to_peak(seconds) if self._enhanced else seconds

    def _detection(self, candidate: Candidate) -> Detection:
        moments = candidate.start, candidate.end, (candidate.step + 1) * STEP / RATE
        start, end, time = (min(max(moment, 0), self._batcher.received / RATE) for moment in moments)
        confidence, needed = confidence_of(candidate.score), confidence_of(candidate.threshold)
        return Detection(candidate.keyword, confidence, start, end, time, candidate.accepted, needed)


@dataclass(frozen=True, kw_only=True)
class EnhancedDetection(Detection):
    """A `TracedStream`'s detection in the enhanced signal of several microphones, with its clip of that signal."""

    clip: Floats = field(compare=False, repr=False)


class Trace(NamedTuple):
    """The inner results of a stream's latest block."""

    curves: dict[Model, tuple[Seconds, Floats]]  # For each model: times, and the first stage's calibrated scores.
    decided: list[Candidate]


class TracedStream(Stream):
    """A stream for the daemon and the plots. It exposes its inner results, and leaves batching to its caller."""

    def __init__(self, plan: Plan, near_misses: bool = False) -> None:
        super().__init__(plan, near_misses)
        self._batches = False

    def feed_selection(self, audio: Selection) -> list[Detection]:
        """Take the output of the caller's own `ChannelSelector`, in place of `feed`."""
        self._batcher.received += len(audio.mix)
        blocks = (slice(at, at + _MAX_BLOCK) for at in range(0, len(audio.mix), _MAX_BLOCK))
        return [detection for block in blocks for detection in self._process(audio.cut(block))]

    def verify_only_clear_peaks(self, only: bool) -> None:
        """Spare the second stage all peaks but those for which the first stage alone would wake."""
        self._mix.scorer.only_clear_peaks = only

    def batch_seconds(self) -> float:
        """Return how much audio the caller may collect before the next `feed` without making a clear detection late."""
        return self._batch_seconds()

    @property
    def undecided_from(self) -> float:
        """The end of the earliest word that is held back, or else of the audio, in seconds."""
        return min((candidate.end for candidate in self._decision.waiting), default=self._batcher.received / RATE)

    @property
    def rejected(self) -> list[Candidate]:
        """The latest block's candidates that were below their thresholds. A better one for the sound may follow."""
        return [candidate for candidate in self._candidates if not candidate.accepted]

    def trace(self) -> Trace:
        return Trace(self._mix.search.curves(), self._decided)

    def _detection(self, candidate: Candidate) -> Detection:
        detection, clip = super()._detection(candidate), candidate.enhanced_clip
        return detection if clip is None else EnhancedDetection(**vars(detection), clip=clip)
