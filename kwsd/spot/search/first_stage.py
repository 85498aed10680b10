"""The first stage: state scores, their normalisation, the search and peak picking, for a group of models at once."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kwsd.features.front_end import STEP_SECONDS
from kwsd.kernels.arrays import Floats, Ints
from kwsd.kernels.products import pack, product
from kwsd.spot.hmm import IMPOSSIBLE, Hmm, HmmBank
from kwsd.spot.model import Recipe
from kwsd.spot.search.normalisation import subtract
from kwsd.spot.search.pauses import MAX_PAUSE_FRAMES, Flags, PauseSkipper
from kwsd.spot.search.peaks import PeakLimits, PeakPicker
from kwsd.spot.search.viterbi import SegmentSearch
from kwsd.spot.verify.rescorer import CONTEXT_FRAMES, Match
from kwsd.spot.verify.second_stage import MAX_MATCH_SECONDS

_MIN_DURATION_RATIO = 0.7  # The rest of a word is assumed to need this share of its mean duration. Set by hand.
_DEFAULT_SECONDS_TO_PEAK = 0.16  # This guess serves the searches that do not expose their partial paths.


class Peak(NamedTuple):
    """A local maximum of one model's score, with the match that ends there."""

    model: int  # index in its group
    match: Match
    start: float  # seconds of the stream
    end: float
    step: int  # The peak was reported in this step.
    has_competitor: bool  # Another model was near a peak at that moment.
    early: bool  # The peak is not confirmed yet, and will be reported again when it is.

    @property
    def now(self) -> float:
        """The time at which the peak was reported, in seconds."""
        return (self.step + 1) * STEP_SECONDS


class _Block(NamedTuple):
    frames: Floats
    references: Floats
    kept: Flags  # False marks the frames of a pause, which the search skipped.
    steps: Ints


class FirstStage:
    """The constant part of a first stage, which all streams share."""

    def __init__(self, recipe: Recipe, models: Sequence[Sequence[Hmm]], limits: Sequence[PeakLimits]) -> None:
        """Each of the `models` is given as its HMMs, one for each pronunciation variant."""
        self.recipe = recipe
        self.hmms = [hmm for variants in models for hmm in variants]
        self.bank = HmmBank(self.hmms)
        self.packed = pack(self.bank.weights.T)
        self.model_bounds = np.cumsum([0, *map(len, models)])
        self.limits = np.array(limits, np.float32)
        period = recipe.front_end.period
        # A path is on track if its earlier states average the threshold. Both arrays have an entry for each state.
        goals = [(hmm, limit.threshold) for variants, limit in zip(models, limits, strict=True) for hmm in variants]
        self.on_track_scores = np.concatenate([goal * np.arange(len(hmm), dtype=np.float32) for hmm, goal in goals])
        self.seconds_left = (
            _MIN_DURATION_RATIO * period * np.concatenate([hmm.mean_duration[::-1].cumsum()[::-1] for hmm in self.hmms])
        )
        pauses = 3 * MAX_PAUSE_FRAMES if recipe.vad else 0
        slowest = np.add.reduceat(self.bank.max_duration, self.bank.bounds[:-1]).max() + pauses
        self.max_match_frames = int(min(slowest, MAX_MATCH_SECONDS / period))


class FirstStageStream:
    """The state of a first stage in one stream."""

    def __init__(self, shared: FirstStage) -> None:
        self._shared = shared
        self._score_state = shared.recipe.normaliser.new_state()
        self._search = shared.recipe.search(shared.bank)
        front_end = shared.recipe.front_end
        self._peaks = PeakPicker(shared.model_bounds, shared.limits, front_end.period, front_end.frames_per_step)
        self._pauses = PauseSkipper()
        self._next_step = 0
        self._past: list[_Block] = []
        self._past_frames = 0
        self._paths = np.empty((2, 0, len(shared.hmms)), np.float32)  # This is `Search.feed`'s last result.

    def feed(self, frames: Floats, steps: Ints) -> list[Peak]:
        """Take the frames of the numbered `steps`, and return the peaks that they complete."""
        shared = self._shared
        scores = product(frames, shared.packed)  # (frames, states, and padding that nothing reads)
        references = shared.recipe.normaliser.references(self._score_state, frames, scores, shared.bank.bounds)
        subtract(scores, references, shared.bank.bounds)
        kept, restarts = self._find_pauses(frames, steps)
        self._paths = self._run_search(scores, kept, restarts)
        self._remember(_Block(frames, references, kept, steps))
        found = self._peaks.feed(self._paths, kept)
        return list(self._to_peaks(found)) if found else []

    def seconds_to_peak(self) -> float:
        """Estimate the least time until a clearly spoken keyword can peak."""
        if self._peaks.rising:
            return 0.0
        if not isinstance(self._search, SegmentSearch):
            return _DEFAULT_SECONDS_TO_PEAK
        on_track = self._search.entry_scores >= self._shared.on_track_scores
        return float(min(self._shared.seconds_left[on_track].tolist()))

    def best_scores(self) -> Floats:
        """Return the raw score of the best path that ends in each of the latest frames, as (frames, models)."""
        return np.maximum.reduceat(self._paths[0], self._shared.model_bounds[:-1], axis=1).clip(-1e6)

    def _find_pauses(self, frames: Floats, steps: Ints) -> tuple[Flags, Flags]:
        """Mark the frames that the search sees, and those before which too long a pause ends every path."""
        recipe = self._shared.recipe
        if recipe.vad:
            kept, restarts = self._pauses.feed(recipe.vad(frames))
        else:
            kept, restarts = np.ones(len(frames), np.bool_), np.zeros(len(frames), np.bool_)
        # The noise gate drops steps only in a long pause, and gives the VAD no frames by which to measure it.
        if steps[-1] + 1 - self._next_step > len(steps):
            restarts[:: recipe.front_end.frames_per_step] |= np.diff(steps, prepend=self._next_step - 1) > 1
        self._next_step = int(steps[-1]) + 1
        return kept, restarts

    def _run_search(self, scores: Floats, kept: Flags, restarts: Flags) -> Floats:
        if all(kept.tolist()) and not any(restarts.tolist()):  # A list is quicker than NumPy for so few values.
            return self._search.feed(scores)
        paths = np.full((2, len(kept), len(self._shared.hmms)), IMPOSSIBLE)
        for i, rows in enumerate(np.split(np.arange(len(kept)), np.flatnonzero(restarts))):
            if i:
                self._search = self._shared.recipe.search(self._shared.bank)
            seen = rows[kept[rows]]
            paths[:, seen] = self._search.feed(scores[seen])
        return paths

    def _remember(self, block: _Block) -> None:
        """Keep enough blocks for the longest match. They are concatenated only when there is a peak."""
        needed = self._shared.max_match_frames + CONTEXT_FRAMES + 4 * self._peaks.confirm_frames
        while self._past and self._past_frames - len(self._past[0].frames) >= needed:
            self._past_frames -= len(self._past.pop(0).frames)
        self._past.append(block)
        self._past_frames += len(block.frames)

    def _to_peaks(self, found: list[list[float]]) -> Iterator[Peak]:
        """Cut the frames of each of the peak picker's rows out of the remembered blocks."""
        frames, references, kept, steps = (np.concatenate(parts) for parts in zip(*self._past, strict=True))
        front_end, block_start = self._shared.recipe.front_end, len(frames) - len(self._past[-1].frames)
        times, per_step = front_end.times(steps), front_end.frames_per_step
        for score, *numbers in found:
            model, hmm_index, length, age, report_frame, has_competitor, early = map(int, numbers)
            last = block_start + report_frame - age
            earliest = max(last + 1 - self._shared.max_match_frames, 0)
            rows = earliest + np.flatnonzero(kept[earliest : last + 1])[-length:]
            window = frames[np.concatenate([np.arange(rows[0] - CONTEXT_FRAMES, rows[0]).clip(0), rows])]
            match = Match(self._shared.hmms[hmm_index], score, window, references[rows, hmm_index], times[rows])
            start, end, step = (
                times[rows[0]] - front_end.period,
                times[last],
                steps[(block_start + report_frame) // per_step],
            )
            yield Peak(model, match, float(start), float(end), int(step), bool(has_competitor), bool(early))
