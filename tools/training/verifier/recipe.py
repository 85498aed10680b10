"""The second stage's steps, in order. They build on the first stage that is in models/."""

import functools
import json
import multiprocessing
from pathlib import Path

import numpy as np
import torch

from kwsd.enroll import fitted
from kwsd.features.closer import REACH, Closer
from kwsd.kernels.arrays import Floats
from tools.training.background import directions, quantised
from tools.training.export import save
from tools.training.scenes import Row, Studio
from tools.training.speech import decoded_speech, transcripts
from tools.training.verifier import clips
from tools.training.verifier.background import write_background
from tools.training.verifier.head import export_head, train_head
from tools.training.verifier.realign import realigned
from tools.training.verifier.speechness import train_speechness
from tools.training.verifier.speller import train_speller

_ONE_IN = {"librispeech": 3, "learners": 2, "words": 1}  # files of each kind are used: the clips need no more
_PARTS = 2  # of the background


def build_second_stage(corpus: Path, work: Path) -> None:
    if not (work / "realigned.json").exists():
        _realign(corpus, work)
    save("speechness", train_speechness(_studio(corpus, work)))
    shards = [(corpus, work, i) for i in range(clips.SHARDS) if not (work / f"clips-{i}.npz").exists()]
    parts = [(corpus, work, i) for i in range(_PARTS) if not (work / f"background-{i}.npz").exists()]
    with multiprocessing.Pool(2) as pool:
        pool.starmap(_write_shard, shards, 1)
        pool.starmap(_write_background, parts, 1)
    labelled = clips.Clips(work)
    if not (work / "closer.pt").exists():
        torch.save(train_head(labelled), work / "closer.pt")
    export(labelled, work)


def export(labelled: clips.Clips, work: Path) -> None:
    head = export_head(torch.load(work / "closer.pt", weights_only=False), labelled)
    closer, parts = Closer(fitted.encoder(), head), [np.load(work / f"background-{i}.npz") for i in range(_PARTS)]
    background = np.concatenate([_frames(closer, part["heard"]) for part in parts])
    save("closer", head | {"cohort": directions(background)})
    save("background-closer", quantised(background))
    save("background-neural", quantised(np.concatenate([part["first"] for part in parts])))
    save("speller", train_speller(labelled, _frames(closer, labelled.heard)))


def _frames(closer: Closer, heard: Floats) -> Floats:
    rows = np.arange(-REACH, len(heard) + REACH).clip(0, len(heard) - 1)
    blocks = (rows[at : at + 256 + 2 * REACH] for at in range(0, len(heard), 256))
    return np.concatenate([closer.of_heard(heard[block].astype(np.float32)) for block in blocks])


@functools.cache
def _studio(corpus: Path, work: Path) -> Studio:
    return Studio(corpus, work, json.loads((work / "realigned.json").read_text()))


def _realign(corpus: Path, work: Path) -> None:
    texts = transcripts(corpus)
    names = [name for kind, step in _ONE_IN.items() for name in [n for n in texts if n.startswith(kind)][::step]]
    with multiprocessing.Pool(2) as pool:
        parts = pool.map(functools.partial(_realigned, work), [{n: texts[n] for n in names[i::2]} for i in range(2)])
    (work / "realigned.json").write_text(json.dumps(parts[0] | parts[1], sort_keys=True))


def _realigned(work: Path, texts: dict[str, str]) -> dict[str, list[Row]]:
    speech = decoded_speech(work)
    return {name: realigned(speech[name] / np.float32(32768), text) for name, text in texts.items()}


def _write_shard(corpus: Path, work: Path, shard: int) -> None:
    clips.write_shard(_studio(corpus, work), work, shard)


def _write_background(corpus: Path, work: Path, part: int) -> None:
    write_background(_studio(corpus, work), work, part, _PARTS)
