"""The peers' candidates on the trials, with settings tuned in their favour."""

import tempfile
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
import soundfile
from numpy.lib.stride_tricks import sliding_window_view

from kwsd.enroll.segment.comparison import compare_takes
from kwsd.enroll.segment.takes import Take, locate_by_energy
from kwsd.evaluate.measures import Outcomes
from kwsd.evaluate.trials import CandidatesByFile, Trials
from kwsd.events import Detection
from kwsd.kernels.arrays import RATE, Floats
from kwsd.spot.training import unit_rows
from tools.measure.peers import engines

_WINDOW, _HOP = 12400, 1280  # Each of local-wake's embeddings covers this window, at this hop, in samples.
_MARGIN_SECONDS = 0.4, 0.55, 0.7, 0.85  # These margins around a reference's word are tried. Smaller ones do worse.
_MIN_SPACING = 8  # steps of 80 ms between two candidates
_PORCUPINE_SENSITIVITIES = 0.1, 0.3, 0.5, 0.7, 0.85, 1.0
_SAME_CALL_SECONDS = 1.0


def _missed_at_best(outcomes: Outcomes, rates: Sequence[float], conditions: Collection[str]) -> Floats:
    """Return the per cent missed in those conditions, with each keyword's best threshold for each false alarm rate."""
    alone = [outcomes.of({name}) for name in outcomes.hours]
    return np.mean([one.miss_percent(rates, condition) for one in alone for condition in conditions], axis=0)


def pocket_sphinx(trials: Trials, phrases: Mapping[str, str]) -> CandidatesByFile:
    """Run the keyphrase search at its most lenient threshold. The confidence is its likelihood ratio per letter."""
    from pocketsphinx import Decoder

    with tempfile.NamedTemporaryFile("w") as file:
        print(*(f"{phrase} /1e-50/" for phrase in phrases.values()), sep="\n", file=file, flush=True)
        decoder = Decoder(kws=file.name, loglevel="FATAL")
    names = {phrase: name for name, phrase in phrases.items()}

    def scan(audio: Path) -> list[Detection]:
        found = []
        for i, block in enumerate(soundfile.blocks(audio, 600 * RATE, dtype="int16")):
            decoder.start_utt()
            decoder.process_raw(block.tobytes())
            decoder.end_utt()
            for hit in decoder.seg() or ():
                phrase, end = hit.word.strip(), 600 * i + hit.end_frame / 100
                found.append(Detection(names[phrase], float(hit.prob) ** (1 / len(phrase)), end, end, end + 0.1))
        return found

    return {audio.name: scan(audio) for audio in _streams_of(trials, phrases)}


def porcupine(trials: Trials, phrases: Mapping[str, str]) -> CandidatesByFile:
    """Run Porcupine at several sensitivities, as it gives no score. The lowest one that fires sets the confidence."""
    import pvporcupine

    def scan(audio: Path) -> list[Detection]:
        found, samples = list[Detection](), soundfile.read(audio, dtype="int16")[0]
        for sensitivity in _PORCUPINE_SENSITIVITIES:
            engine = pvporcupine.create(keywords=list(phrases.values()), sensitivities=[sensitivity] * len(phrases))
            for end in range(engine.frame_length, len(samples), engine.frame_length):
                if (index := engine.process(samples[end - engine.frame_length : end].tolist())) >= 0:
                    name, time = list(phrases)[index], end / RATE
                    if not any(d.keyword == name and abs(d.time - time) < _SAME_CALL_SECONDS for d in found):
                        found.append(Detection(name, 2 - sensitivity, time, time, time))
            engine.delete()
        return found

    return {audio.name: scan(audio) for audio in _streams_of(trials, phrases)}


def micro_wake_word(trials: Trials, name: str) -> CandidatesByFile:
    """Run microWakeWord's "hey jarvis". A candidate is a peak of its probability."""

    def scan(audio: Path) -> list[Detection]:
        chunk, feed = engines.micro_wake_word([])
        highest = np.array([feed(block) for block in soundfile.blocks(audio, chunk, dtype="int16")], float)
        return _peaks(name, highest, (np.arange(len(highest)) + 1) * chunk / RATE)

    return {audio.name: scan(audio) for audio in _streams_of(trials, [name])}


def _streams_of(trials: Trials, names: Collection[str]) -> list[Path]:
    return [trials.folder / s["audio"] for s in trials.streams if any(name in s["keywords"] for name in names)]


def local_wake(trials: Trials) -> CandidatesByFile:
    """Run local-wake's embeddings and distance every 80 ms, with the margin that does best on these trials.

    The buffer is as long as each reference, since a longer one does worse.
    """
    engines.local_wake([])  # This imports the package without PyTorch.
    takes = {
        name: compare_takes([locate_by_energy(t) for t in trials.keyword(name, "").takes]).takes
        for name, keyword in trials.keywords.items()
        if "takes" in keyword
    }
    embeddings = {audio.name: _embed_file(audio) for audio in _streams_of(trials, takes)}

    def scan(margin: float) -> CandidatesByFile:
        references = {name: [_reference(take, margin) for take in own] for name, own in takes.items()}
        return {
            file: [found for name in takes for found in _candidates(name, references[name], frames)]
            for file, frames in embeddings.items()
        }

    results = []
    for margin in _MARGIN_SECONDS:
        outcomes = trials.outcomes(found := scan(margin))["crowd"]
        results.append((_missed_at_best(outcomes, [0.5, 1, 2, 5], outcomes.conditions).mean(), found))
        print(f"local-wake, margin {margin} s: misses {results[-1][0]:.1f} %", flush=True)
    return min(results, key=lambda pair: pair[0])[1]


def _embed_file(audio: Path) -> Floats:
    """Return a file's embeddings. Each depends only on its own window, so it is computed once for all buffers."""
    from lwake.features import extract_embedding_features

    blocks = soundfile.blocks(audio, 250 * _HOP + _WINDOW - _HOP, _WINDOW - _HOP, dtype="float32")
    return np.hstack([extract_embedding_features(y=block) for block in blocks if len(block) >= _WINDOW]).T


def _reference(take: Take, margin: float) -> Floats:
    from lwake.features import extract_embedding_features

    around = max(round(margin * RATE), (_WINDOW - len(take.word) + 1) // 2)
    return np.asarray(extract_embedding_features(y=np.pad(take.samples, around)[take.start : take.end + 2 * around]).T)


def _candidates(name: str, references: Sequence[Floats], frames: Floats) -> list[Detection]:
    similarity = 1 - np.min([_distances(reference, frames) for reference in references], axis=0)
    return _peaks(name, similarity, (np.arange(len(similarity)) * _HOP + _WINDOW) / RATE)


def _peaks(name: str, scores: Floats, times: Floats) -> list[Detection]:
    """Return a candidate for each score that is the highest within `_MIN_SPACING`, and of equals the first."""
    windows = sliding_window_view(np.pad(scores, _MIN_SPACING), 2 * _MIN_SPACING + 1)
    peaks = np.flatnonzero(windows.argmax(axis=1) == _MIN_SPACING)
    return [
        Detection(name, score, t, t, t) for score, t in zip(scores[peaks].tolist(), times[peaks].tolist(), strict=True)
    ]


def _distances(reference: Floats, frames: Floats) -> Floats:
    """Return local-wake's DTW distance for the buffer ending at each frame. Its own function checks the smallest."""
    from lwake.features import dtw_cosine_normalized_distance

    buffer = len(reference)
    costs, count = 1 - unit_rows(reference) @ unit_rows(frames).T, len(frames) - buffer + 1
    totals = costs[:, :count].cumsum(axis=0)
    for i in range(1, buffer):
        before, totals = totals, costs[:, i : i + count].copy()
        totals[0] += before[0]
        for j in range(1, buffer):
            totals[j] += np.minimum(np.minimum(before[j], before[j - 1]), totals[j - 1])
    distances = totals[-1] / (2 * buffer)
    nearest = frames[distances.argmin() :][:buffer]
    assert abs(dtw_cosine_normalized_distance(nearest.T, reference.T) - distances.min()) < 1e-4
    return np.pad(distances, (buffer - 1, 0), constant_values=2)
