"""The plot of `kwsd scan --plot`: a recording's spectrogram, scores, thresholds and state alignments."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from kwsd.audio import files
from kwsd.audio.convert import ALL_CHANNELS, ChannelChoice
from kwsd.errors import KwsdError
from kwsd.evaluate import plots
from kwsd.features import mel
from kwsd.features.multichannel.channels import ChannelSelector
from kwsd.kernels.arrays import RATE, Floats
from kwsd.spot.decide.candidate import Candidate
from kwsd.spot.detector import Detector, TracedStream
from kwsd.spot.hmm import state_means
from kwsd.spot.model import Model, confidence_of

MAX_SECONDS, MAX_KEYWORDS = 60.0, 8  # These limits on one plot were set by hand.
_NO_PATH_SCORE = -1e4  # A calibrated score this low means that no path of the search ends at the frame.


def explain(detector: Detector, audio: Path, picture: Path, channel: ChannelChoice = ALL_CHANNELS) -> None:
    if len(detector.keywords) > MAX_KEYWORDS:
        raise KwsdError(f"a plot has room for {MAX_KEYWORDS} keywords; choose with --only")
    recording = files.read(audio, MAX_SECONDS, channel)
    padded = np.concatenate([recording, np.zeros((RATE // 2, *recording.shape[1:]), np.float32)])
    curves, candidates = _trace(detector, padded)
    samples = ChannelSelector().feed(padded).mix
    seconds = max(len(recording) / RATE, 0.1, *(candidate.end + 0.1 for candidate in candidates))
    # Each keyword has a panel of scores, and a panel of alignments if it has candidates.
    panels = 1 + len(detector.keywords) + len({candidate.keyword for candidate in candidates})
    figure = plots.new_figure(12, 0.5 + 1.5 * panels)
    top, *rows = figure.subplots(panels, sharex=True)
    rows[-1].set_xlabel("seconds")
    spectrogram = np.log(mel.magnitudes(samples).reshape(-1, mel.BANDS).T + 1e-6)
    extent = (0, spectrogram.shape[1] * mel.HOP / RATE, 0, mel.BANDS)
    top.imshow(spectrogram, origin="lower", aspect="auto", extent=extent, vmin=spectrogram.max() - 7, cmap="magma")
    top.set(title=ascii(audio.name), ylabel="mel band", xlim=(0, seconds))
    for name in detector.keywords:
        axes, own = rows.pop(0), [candidate for candidate in candidates if candidate.keyword == name]
        _draw_scores(axes, {model: curve for model, curve in curves.items() if model.keyword == name}, own)
        axes.axhline(confidence_of(detector.plan.thresholds[name]), color="black", linestyle="--", label="threshold")
        axes.set(title=name, ylabel="confidence", ylim=(0, 1.05))
        unique = {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
        axes.legend(unique.values(), unique.keys(), loc="upper left", bbox_to_anchor=(1, 1))
        if own:
            _draw_alignments(rows.pop(0), own)
    plots.save(figure, picture)


def _trace(detector: Detector, samples: Floats) -> tuple[dict[Model, list[Any]], list[Candidate]]:
    stream, curves, candidates = TracedStream(detector.plan, near_misses=True), defaultdict(list), []
    for start in range(0, len(samples), mel.STEP):
        stream.feed(samples[start : start + mel.STEP])
        latest, new_candidates = stream.trace()
        candidates += new_candidates
        for model, curve in latest.items():
            curves[model].append(curve)
    return curves, candidates


def _draw_scores(axes: Any, curves: dict[Model, list[Any]], candidates: list[Candidate]) -> None:
    if not curves:
        axes.text(0.5, 0.2, "no sound to score", ha="center", transform=axes.transAxes)
    for model, pieces in curves.items():
        times, scores = np.concatenate(pieces, axis=1)
        if model.recipe.vad:
            scores = hold_through_pauses(scores)
        skipped = np.diff(times, append=times[-1]) > 0.1  # The noise gate dropped the audio after these frames.
        axes.plot(times, np.where(skipped, np.nan, list(map(confidence_of, scores))), label="first pass")
    for candidate in candidates:
        colour, label = ("green", "detected") if candidate.accepted else ("red", "near miss")
        axes.plot(candidate.end, confidence_of(candidate.score), "o", color=colour, label=label)
        threshold = confidence_of(candidate.threshold)
        axes.plot((candidate.start, candidate.end), (threshold, threshold), color="grey", label="needed here")


def hold_through_pauses(scores: Floats) -> Floats:
    """Fill each pause, in which the search gives no score, with the score before it, so that a word is one peak."""
    return scores[np.maximum.accumulate(np.where(scores > _NO_PATH_SCORE, np.arange(len(scores)), 0))]


def _draw_alignments(axes: Any, candidates: list[Candidate]) -> None:
    axes.set_ylabel("state; red fits badly")
    for candidate in candidates:
        match, recipe = candidate.match, candidate.model.recipe
        times = candidate.start - recipe.margins[0] + (np.arange(len(match.path)) + 0.5) * recipe.front_end.period
        fit = state_means(match.scores, match.durations).diagonal()[match.path]
        limit = 3 * fit.std() + 1e-6
        axes.plot(times, match.path, color="lightgrey", zorder=0)
        axes.scatter(times, match.path, 14, fit - fit.mean(), cmap="RdYlGn", vmin=-limit / 1.5, vmax=limit / 3)
