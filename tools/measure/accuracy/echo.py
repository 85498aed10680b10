"""Count the daemon's detections over the machine's own loudspeaker, with and without `echo_reference`.

Each of three keywords has a room and a delay of its own. The loudspeaker clips its loudest 1 % of samples, and its echo
is 10 dB louder than the keyword. The echo canceller starts unadapted, 4 s before the first word.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

from kwsd.audio import files
from kwsd.audio.convert import db_to_amplitude, rms
from kwsd.audio.inputs import open_input
from kwsd.daemon.listening.listener import Listener
from kwsd.daemon.listening.mute import PersistentMute
from kwsd.daemon.rpc.protocol import Event
from kwsd.enroll.build import build
from kwsd.enroll.segment.takes import locate_by_energy
from kwsd.enroll.train.augment import convolve
from kwsd.kernels.arrays import RATE, Floats
from kwsd.loading import load_required, make_detector
from kwsd.spot.detector import Detector
from kwsd.store.keywords import Keyword, Store
from kwsd.store.settings.config import Config
from tools.corpus import add_corpus_argument, split_folder
from tools.tables import print_table

_LEVEL = 0.02  # the RMS of a keyword at the microphone
_LEAD_SAMPLES, _GAP_SAMPLES = 4 * RATE, RATE
_DELAY_SECONDS = (0.02, 0.1, 0.2)
_CALLS_PER_KEYWORD = 10


def echo_of(played: Floats, room: Floats, delay: float, level: float) -> Floats:
    limit = np.quantile(np.abs(played), 0.99)
    echo = np.pad(convolve(played.clip(-limit, limit), room), (round(delay * RATE), 0))[: len(played)]
    return echo * np.float32(level / rms(echo))


def listen(detector: Detector, captured: Floats, played: Floats | None) -> list[Event]:
    """Return the detections in a stereo file whose second channel is the echo reference."""
    events: list[Event] = []
    hiss = np.random.default_rng(0).standard_normal(len(captured), np.float32) * 2e-4
    with tempfile.NamedTemporaryFile(suffix=".wav") as file:
        soundfile.write(file.name, np.stack([captured + hiss, 0 * captured if played is None else played], 1), RATE)
        config = Config(input=file.name, channel=1, echo_reference=None if played is None else 2)
        Listener(open_input(config), detector, events.append, PersistentMute(Path(file.name))).run()
    return [event for event in events if event["event"] == "detection"]


def _takes(folder: Path) -> list[Floats]:
    clips = [files.read(path, 60) for path in sorted(folder.iterdir())[: 3 + _CALLS_PER_KEYWORD]]
    return [clip * np.float32(_LEVEL / rms(locate_by_energy(clip).word)) for clip in clips]


def _detector(store: Store, name: str, takes: list[Floats]) -> Detector:
    if name not in store.names():
        store.save(build(Keyword(name, "default", tuple(takes))).keyword)
    return make_detector(load_required(store, [name]).models, Config())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_corpus_argument(parser, "dev")
    parser.add_argument("out", type=Path, help="a folder in which the enrolled keywords are kept")
    args = parser.parse_args()
    corpus = split_folder(args, "dev")
    folders = sorted(corpus.glob("keywords/crowd/*/*"))
    rooms = [files.read(path, 60) for path in sorted(corpus.glob("rooms/*"))]
    music = files.read(corpus / "sounds/music.opus", 7200)
    speech = np.concatenate([files.read(path, 600) for path in sorted(corpus.glob("speech/librispeech/*"))[:20]])
    counts: dict[str, list[int]] = {}
    cpu, seconds = np.zeros(2), 0.0
    for i, (folder, room, delay) in enumerate(zip(folders, rooms, _DELAY_SECONDS, strict=True)):
        takes = _takes(folder)
        detector = _detector(Store(args.out), folder.name, takes[:3])
        parts = [np.pad(take, (0, _GAP_SAMPLES)) for take in takes[3:]]
        words = np.pad(np.concatenate(parts), (_LEAD_SAMPLES, 0))
        ends = _LEAD_SAMPLES + np.cumsum([len(part) for part in parts])
        seconds += len(words) / RATE
        loud = _LEVEL * db_to_amplitude(10)
        for scene, sound, spoken in [
            ("nothing", 0 * words, words),
            ("music", np.resize(music[i * len(music) // 3 :], len(words)), words),
            ("speech", np.resize(speech[i * len(speech) // 3 :], len(words)), words),
            ("the keyword, with nobody speaking", 5 * words, 0 * words),
        ]:
            captured = spoken + echo_of(sound, room, delay, loud) if sound.any() else spoken
            for column, played in enumerate((None, sound)):
                began = time.process_time()
                middles = [(found["start"] + found["end"]) / 2 * RATE for found in listen(detector, captured, played)]
                cpu[column] += (time.process_time() - began) * (scene == "music")
                hit = {int(ends.searchsorted(middle)) for middle in middles if middle > _LEAD_SAMPLES}
                counts.setdefault(scene, [0, 0])[column] += len(hit)
    header = f"Detected of {3 * _CALLS_PER_KEYWORD}, while the loudspeaker plays", "Without", "With `echo_reference`"
    share = "Per cent of a core, with music", *(f"{100 * used / seconds:.1f}" for used in cpu)
    print_table("echo", [header, *((scene, *both) for scene, both in counts.items()), share])


if __name__ == "__main__":
    main()
