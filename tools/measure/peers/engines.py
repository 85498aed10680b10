"""kwsd and its peers, each as a function that takes live-sized chunks of 16-bit audio on one thread.

When this module is run, it feeds the default microphone to one peer, or to none for `bare`, until it is killed.
"""

import importlib.util
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kwsd.kernels.arrays import RATE


class Engine(NamedTuple):
    """A wake word engine: the size of chunk that it expects, and the function that takes one."""

    chunk: int  # samples
    feed: Callable[[Any], object]


def kwsd_engine(folder: Path, names: Sequence[str]) -> Engine:
    import kwsd

    return Engine(1280, kwsd.load(folder, only=names).stream().feed)


def local_wake(takes: Sequence[Path]) -> Engine:
    """Return local-wake's own features and distance, with its default buffer of 2 s and slide of 0.25 s."""
    import soundfile

    if spec := importlib.util.find_spec("lwake"):  # The package's __init__ is skipped, as it imports PyTorch.
        sys.modules["lwake"] = importlib.util.module_from_spec(spec)
    from lwake.features import dtw_cosine_normalized_distance, extract_embedding_features

    references = [extract_embedding_features(y=soundfile.read(take, dtype="float32")[0]) for take in takes]
    recent = np.zeros(32000, np.float32)

    def feed(chunk: Any) -> float:
        recent[:] = np.concatenate([recent[len(chunk) :], chunk / np.float32(32768)])
        features = extract_embedding_features(y=recent)
        return min(dtw_cosine_normalized_distance(features, reference) for reference in references)

    return Engine(4000, feed)


def open_wake_word(_: Sequence[Path]) -> Engine:
    from pyopen_wakeword import Model, OpenWakeWord, OpenWakeWordFeatures

    features, word = OpenWakeWordFeatures.from_builtin(), OpenWakeWord.from_builtin(Model.HEY_JARVIS)
    return Engine(
        1280, lambda chunk: [p for x in features.process_streaming(chunk.tobytes()) for p in word.process_streaming(x)]
    )


def pocket_sphinx(_: Sequence[Path]) -> Engine:
    from pocketsphinx import Decoder

    decoder = Decoder(keyphrase="computer", kws_threshold=1e-10, loglevel="FATAL")
    decoder.start_utt()

    def feed(chunk: Any) -> None:
        decoder.process_raw(chunk.tobytes())
        if decoder.hyp():
            decoder.end_utt()
            decoder.start_utt()

    return Engine(1280, feed)


def micro_wake_word(_: Sequence[Path]) -> Engine:
    """Return microWakeWord's "hey jarvis". It gives the highest probability in each chunk."""
    from pymicro_wakeword import MicroWakeWord, MicroWakeWordFeatures, Model

    features, word = MicroWakeWordFeatures(), MicroWakeWord.from_builtin(Model.HEY_JARVIS)
    return Engine(
        1280,
        lambda chunk: max(map(word.process_streaming_prob, features.process_streaming(chunk.tobytes())), default=0),
    )


def porcupine(_: Sequence[Path]) -> Engine:
    """Return Porcupine's "computer". It gets lists, as from its own recorder, which it takes faster than arrays."""
    import pvporcupine

    engine = pvporcupine.create(keywords=["computer"])
    return Engine(engine.frame_length, lambda chunk: engine.process(chunk.tolist()))


PEERS = {
    "microWakeWord": micro_wake_word,
    "Porcupine": porcupine,
    "local-wake": local_wake,
    "PocketSphinx": pocket_sphinx,
    "openWakeWord": open_wake_word,
}


def cpu_percent(engines: dict[str, Engine], samples: Any, rounds: int = 6) -> dict[str, float]:
    """Return each engine's per cent of one core. They take turns, so that other load affects them all alike."""
    spent = dict.fromkeys(engines, 0.0)
    for turn, part in enumerate(np.split(samples, rounds + 1)):
        for name, (chunk, feed) in engines.items():
            began = time.process_time()
            for at in range(0, len(part) - chunk + 1, chunk):
                feed(part[at : at + chunk])
            spent[name] += (time.process_time() - began) * bool(turn)  # The first round is a warm-up.
    return {name: 100 * seconds * RATE / (len(samples) * rounds / (rounds + 1)) for name, seconds in spent.items()}


def main() -> None:
    import sounddevice

    name, *takes = sys.argv[1:]
    engine = Engine(1280, len) if name == "bare" else PEERS[name]([Path(take) for take in takes])
    engine.feed(np.ones(engine.chunk, np.int16))
    if name == "bare":  # The stream is opened as the daemon opens it.
        stream = sounddevice.InputStream(RATE, engine.chunk, None, 1, "float32", 0.08, callback=lambda *_: None)
    else:
        stream = sounddevice.InputStream(RATE, engine.chunk, None, 1, "int16", 0.08)
    with stream:
        print("ready", flush=True)
        while True:
            sounddevice.sleep(1000) if name == "bare" else engine.feed(stream.read(engine.chunk)[0][:, 0])


if __name__ == "__main__":
    main()
