"""State scores, their normalisation, the search and its peaks, for all the models of one recipe at once."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kwsd.kernels.arrays import Floats, Ints
from kwsd.kernels.jit import kernel
from kwsd.kernels.products import pack, product
from kwsd.spot.hmm import IMPOSSIBLE, Chains, Hmm
from kwsd.spot.model import Recipe
from kwsd.spot.pauses import LONGEST_PAUSE, Flags, Pauses
from kwsd.spot.scores import subtract
from kwsd.spot.second_stage import LONGEST_MATCH
from kwsd.spot.verify import CONTEXT, Match

_WAIT = 0.08  # seconds with no better score before a peak counts
_SHADOW = 0.5  # seconds after a peak in which only a better one counts

# Columns of a model's running peak. The last two outlast its shadow: its score, and the frames searched since.
_BEST, _CHAIN, _LENGTH, _AGE, _REPORTED, _LATEST, _SINCE = range(7)


class Peak(NamedTuple):
    model: int
    match: Match
    start: float  # of the sound that its frames describe, in seconds
    end: float
    step: int  # in which it was confirmed
    contested: bool  # whether another model was doing well at that moment


class _Block(NamedTuple):
    frames: Floats
    references: Floats
    kept: Flags  # the frames that the search saw
    steps: Ints


class FirstPass:
    """The part that streams share."""

    def __init__(self, recipe: Recipe, models: Sequence[Sequence[Hmm]], floors: Sequence[float]) -> None:
        """A model is its variants, and reports the peaks above its floor."""
        self.recipe = recipe
        self.hmms = [hmm for variants in models for hmm in variants]
        self.chains = Chains(self.hmms)
        self.packed = pack(self.chains.weights.T)
        self.variants = np.cumsum([0, *map(len, models)])
        self.floors = np.array(floors, np.float32)
        period = recipe.front_end.period
        self.timing = recipe.front_end.frames_per_step, round(_WAIT / period), round(_SHADOW / period)
        pauses = 3 * LONGEST_PAUSE if recipe.speechness else 0
        slowest = np.add.reduceat(self.chains.longest, self.chains.bounds[:-1]).max() + pauses
        self.longest = int(min(slowest, LONGEST_MATCH / period))  # frames


class FirstPassStream:
    def __init__(self, shared: FirstPass) -> None:
        self._shared = shared
        self._score_state = shared.recipe.score.new_state()
        self._search = shared.recipe.search(shared.chains)
        self._peaks = np.zeros((len(shared.floors), 7), np.float32)
        self._peaks[:, [_BEST, _REPORTED, _LATEST]] = -np.inf, 1, -np.inf
        self._pauses = Pauses()
        self._past: list[_Block] = []
        self._held = 0
        self._paths = np.empty((2, 0, len(shared.hmms)), np.float32)  # the search's result for the latest frames

    def feed(self, frames: Floats, steps: Ints) -> list[Peak]:
        """`frames` are those of the steps numbered `steps`."""
        shared = self._shared
        scores = product(frames, shared.packed)
        references = shared.recipe.score.references(self._score_state, frames, scores, shared.chains.bounds)
        subtract(scores, references, shared.chains.bounds)
        speechness = shared.recipe.speechness
        kept = self._pauses.kept(speechness(frames)) if speechness else np.ones(len(frames), np.bool_)
        self._paths = self._searched(scores, kept)
        self._remember(_Block(frames, references, kept, steps))
        found = _find_peaks(self._paths, kept, shared.variants, shared.floors, *shared.timing, self._peaks)
        return list(self._described(found)) if len(found) else []

    @property
    def rising(self) -> bool:
        """Whether any model has a peak that is not yet confirmed."""
        return 0 in self._peaks[:, _REPORTED].tolist()

    def best_scores(self) -> Floats:
        """(the latest frames, models): the score of the best path that ends in each."""
        return np.maximum.reduceat(self._paths[0], self._shared.variants[:-1], axis=1).clip(-1e6)

    def _searched(self, scores: Floats, kept: Flags) -> Floats:
        if kept.all():
            return self._search.feed(scores)
        paths = np.full((2, len(kept), len(self._shared.hmms)), IMPOSSIBLE)
        paths[:, kept] = self._search.feed(scores[kept])
        return paths

    def _remember(self, block: _Block) -> None:
        """Keep enough of the past for the longest match. It is only joined up when there is a peak."""
        needed = self._shared.longest + CONTEXT + 4 * self._shared.timing[1]
        while self._past and self._held - len(self._past[0].frames) >= needed:
            self._held -= len(self._past.pop(0).frames)
        self._past.append(block)
        self._held += len(block.frames)

    def _described(self, found: Floats) -> Iterator[Peak]:
        frames, references, kept, steps = (np.concatenate(parts) for parts in zip(*self._past, strict=True))
        front_end, known = self._shared.recipe.front_end, len(frames) - len(self._past[-1].frames)
        times, per_step = front_end.times(steps), front_end.frames_per_step
        for score, *numbers in found.tolist():
            model, chain, length, age, now, contested = map(int, numbers)
            last = known + now - age
            earliest = max(last + 1 - self._shared.longest, 0)
            rows = earliest + np.flatnonzero(kept[earliest : last + 1])[-length:]
            window = frames[np.concatenate([np.arange(rows[0] - CONTEXT, rows[0]).clip(0), rows])]
            match = Match(self._shared.hmms[chain], score, window, references[rows, chain], times[rows])
            start, end, step = times[rows[0]] - front_end.period, times[last], steps[(known + now) // per_step]
            yield Peak(model, match, float(start), float(end), int(step), bool(contested))


@kernel
def _find_peaks(
    paths: Floats, kept: Flags, variants: Ints, floors: Floats, per_step: int, wait: int, shadow: int, peaks: Floats
) -> Floats:
    """A row for each peak confirmed: score, model, chain, length, age, the frame now, and whether contested."""
    frames, models = paths.shape[1], len(floors)
    found, count = np.empty((models * (frames // wait + 1), 7), np.float32), 0
    for t in range(frames):
        rising = 0
        for model in range(models):
            peaks[model, _AGE] = min(peaks[model, _AGE] + 1, shadow + 1)
            peaks[model, _SINCE] = min(peaks[model, _SINCE] + kept[t], 1e6)
            if peaks[model, _AGE] > shadow:
                peaks[model, _BEST], peaks[model, _REPORTED] = floors[model], 1
            for chain in range(variants[model], variants[model + 1]):
                # After a pause, the path of the latest peak is still there, and must not come again.
                again = paths[1, t, chain] > 1.5 * peaks[model, _SINCE] and paths[0, t, chain] <= peaks[model, _LATEST]
                if paths[0, t, chain] > max(peaks[model, _BEST], floors[model]) and not again:
                    peaks[model, _LATEST], peaks[model, _SINCE] = paths[0, t, chain], 0
                    peaks[model, _BEST], peaks[model, _CHAIN] = paths[0, t, chain], chain
                    peaks[model, _LENGTH], peaks[model, _AGE], peaks[model, _REPORTED] = paths[1, t, chain], 0, 0
            rising += peaks[model, _BEST] > floors[model] and not peaks[model, _REPORTED]
        if (t + 1) % per_step:  # a result waits for the end of its step anyway
            continue
        for model in range(models):
            if peaks[model, _BEST] > floors[model] and not peaks[model, _REPORTED] and peaks[model, _AGE] >= wait:
                peaks[model, _REPORTED] = 1
                row = found[count]
                row[0], row[1], row[2], row[3] = peaks[model, _BEST], model, peaks[model, _CHAIN], peaks[model, _LENGTH]
                row[4], row[5], row[6] = peaks[model, _AGE], t, rising > 1
                count += 1
    return found[:count]
