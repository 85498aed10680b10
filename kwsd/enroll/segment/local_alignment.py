"""Local alignment (Smith and Waterman, 1981), which measures how well each frame is matched in another recording."""

from typing import NamedTuple

import numpy as np

from kwsd.enroll.segment.encoding import EncodedRecording
from kwsd.kernels.arrays import Floats, Ints
from kwsd.kernels.jit import kernel

# These were set by hand. They only shape measurements, and the cutter's network is fitted to whatever they give.
# There are two alignments. Each has a bonus for any pair of frames, and a discount for each dB below the peak.
ALIGNMENTS = (0.12, 0.05), (0.22, 0.0)
_MISMATCH_COST = 0.2  # Speech against a pause costs this.
_DECAY = 0.95  # A path's score fades by this factor a step, so that it is bounded however long the match is.
_MIN_PERIOD_FRAMES = 8  # A recording cannot repeat itself sooner.


class PathMeasurements(NamedTuple):
    """What the best path through each frame is like. The partner is the frame that the path pairs it with."""

    score_before: Floats
    score_after: Floats
    below_best_path: Floats
    below_partners_path: Floats  # This is 0 if the partner has no better match elsewhere.
    best_path: Floats
    similarity: Floats  # the cosine with the partner, less their mean cohort score
    speaker_similarity: Floats
    advance: Floats  # how far the partner lies after that of the frame before, compressed
    period: Floats  # the compressed distance to the partner in the same recording, or else 0
    partners_vad: Floats
    partners_below_peak: Floats


class Alignment(NamedTuple):
    """One recording's frames, as they are matched in another."""

    measurements: Floats  # (frames, values)
    partners: Ints  # (frames, ALIGNMENTS)


def align(a: EncodedRecording, b: EncodedRecording) -> tuple[Alignment, Alignment]:
    """Return the alignments of `a` with `b` and of `b` with `a`. If `a` is `b`, they look ahead and back in it."""
    similarity = a.phonetic @ b.phonetic.T - (a.measured.cohort_score[:, None] + b.measured.cohort_score) / 2
    forth, back = [], []
    for bonus, discount in ALIGNMENTS:
        here, there = (x.measured.speech_probability * (1 - discount) ** x.measured.below_peak.clip(0) for x in (a, b))
        gains = np.minimum.outer(here, there) * (similarity + bonus)
        gains -= _MISMATCH_COST * np.abs(np.subtract.outer(here, there))
        if a is b:
            gains[np.tri(len(gains), k=_MIN_PERIOD_FRAMES - 1, dtype=np.bool_)] = -1
        before, after = _path_scores(gains), _path_scores(gains[::-1, ::-1])[::-1, ::-1]
        matrices = before, after, before + after - gains, similarity
        forth.append(_best_paths(a, b, *matrices))
        back.append(_best_paths(b, a, *(matrix.T for matrix in matrices)))
    copied = (np.zeros(len(similarity), np.float32),) * 2 if a is b else _waveform_correlations(a.waveform, b.waveform)
    return _combined(forth, copied[0], a is b), _combined(back, copied[1], a is b)


def _combined(paths: list[tuple[PathMeasurements, Ints]], copied: Floats, with_itself: bool) -> Alignment:
    columns = [copied, np.full(len(copied), with_itself), *(column for path, _ in paths for column in path)]
    return Alignment(np.stack(columns, axis=1, dtype=np.float32), np.stack([frames for _, frames in paths], axis=1))


def _best_paths(
    a: EncodedRecording, b: EncodedRecording, before: Floats, after: Floats, through: Floats, similarity: Floats
) -> tuple[PathMeasurements, Ints]:
    """Measure the best path through each frame of `a`, and return its partners too. The matrices are (a, b)."""
    frames, partners = np.arange(len(through)), through.argmax(axis=1)
    scores = np.arcsinh(through[frames, partners])
    measured = PathMeasurements(
        score_before=np.arcsinh(before[frames, partners]),
        score_after=np.arcsinh(after[frames, partners]),
        below_best_path=scores.max() - scores,
        below_partners_path=np.arcsinh(through.max(axis=0))[partners] - scores,
        best_path=np.full_like(scores, scores.max()),
        similarity=similarity[frames, partners],
        speaker_similarity=(a.speaker * b.speaker[partners]).sum(axis=1),
        advance=np.arcsinh(np.diff(partners, prepend=partners[0]).clip(-20, 20), dtype=np.float32),
        period=np.arcsinh((partners - frames).clip(-100, 100) / 20 * (a is b), dtype=np.float32),
        partners_vad=b.measured.vad[partners],
        partners_below_peak=b.measured.below_peak[partners],
    )
    return measured, partners


def _waveform_correlations(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Return each frame's correlation with the other waveform, at the lag at which the two agree best.

    It is high in what a machine played in both, such as a prompt or a song. Two utterances never share a waveform.
    """
    size = 1 << (a.size + b.size - 1).bit_length()
    # Only the signs choose the lag, so that a loud bang has no more say than a faint prompt.
    spectra = np.fft.rfft(np.sign(a.ravel()), size) * np.fft.rfft(np.sign(b.ravel()), size).conj()
    lag = int(np.abs(np.fft.irfft(spectra)).argmax())

    def by_frame(own: Floats, other: Floats, shift: int) -> Floats:
        other = np.roll(np.pad(other.ravel(), (0, size - other.size)), shift)[: own.size].reshape(own.shape)
        return np.abs((own * other).sum(axis=1)) / (np.linalg.norm(own, axis=1) * np.linalg.norm(other, axis=1) + 1e-20)

    return by_frame(a, b, lag), by_frame(b, a, -lag)


def _path_scores(gains: Floats) -> Floats:
    """Return the score of the best path that ends at each pair of frames."""
    _fill_path_scores(gains, scores := np.empty(gains.shape, np.float32))
    return scores


@kernel
def _fill_path_scores(gains: Floats, scores: Floats) -> None:
    """A step advances one frame on both sides, or two on one side, where the pair that it passes counts half."""
    for t in range(gains.shape[0]):
        for u in range(gains.shape[1]):
            best = 0.0
            if t > 0 and u > 0:
                best = max(best, scores[t - 1, u - 1])
                if u > 1:
                    best = max(best, _DECAY * scores[t - 1, u - 2] + gains[t, u - 1] / 2)
                if t > 1:
                    best = max(best, _DECAY * scores[t - 2, u - 1] + gains[t - 1, u] / 2)
            scores[t, u] = gains[t, u] + _DECAY * best
