"""Rebuild models/ from the training split:  python -m tools.training CORPUS/train WORK

It needs the `train` extra and 10 GB in WORK. A step whose result is in WORK already is not done again.
"""

import argparse
import functools
import multiprocessing
from pathlib import Path
from typing import Any

import numpy as np
import torch

from kwsd.enroll import fitted
from kwsd.enroll.pronounce import STATES
from kwsd.features.neural import DILATIONS, WORD
from kwsd.papers import cepstra
from kwsd.papers.cepstra import gaussian_states
from kwsd.papers.clary.semicontinuous import k_means
from kwsd.store import assets
from tools.training import background
from tools.training.align import align_corpus
from tools.training.export import export_head
from tools.training.head import train_head
from tools.training.pairs import SHARDS, Pairs, write_shard
from tools.training.phonemes import train_phonemes
from tools.training.scenes import Studio


def save(name: str, arrays: dict[str, Any]) -> None:
    np.savez(assets.shipped("models") / f"{name}.npz", **arrays)


@functools.cache
def studio(corpus: Path, work: Path) -> Studio:
    return Studio(corpus, work / "alignments.json")


def make_shard(corpus: Path, work: Path, shard: int) -> None:
    if not (work / f"labels-{shard}.npz").exists():
        write_shard(studio(corpus, work), work, shard)


def save_backgrounds(source: Studio) -> None:
    save("cepstra", background.cepstra_statistics(source))
    audio = background.background_audio(source, hours=2)
    neural = background.frames_of(fitted.neural(), audio)[:, :WORD]
    save("background-neural", background.quantised(neural))
    save("background-mfcc", background.quantised(background.frames_of(cepstra.mfcc(), audio[:75])[:, :-2]))
    centres = k_means(fitted.background(cepstra.lda())[::3].astype(float), background.COHORT)[0]
    cohorts = {"neural": background.directions(neural), "lda": gaussian_states(centres), "phonemes": np.eye(STATES)}
    save("cohorts", {name: np.asarray(cohort, np.float32) for name, cohort in cohorts.items()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("work", type=Path)
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)  # the order of additions, and so the result, depends on it
    torch.set_flush_denormal(True)

    if not (args.work / "alignments.json").exists():
        align_corpus(args.corpus, args.work / "alignments.json")
    with multiprocessing.Pool(2) as pool:
        pool.map(functools.partial(make_shard, args.corpus, args.work), range(SHARDS), 1)
    pairs = Pairs(args.work)
    if not (args.work / "head.pt").exists():
        torch.save(train_head(pairs), args.work / "head.pt")
    head = torch.load(args.work / "head.pt", weights_only=False)
    layers = export_head(head, pairs)
    save("head", layers)
    save_backgrounds(studio(args.corpus, args.work))
    last = len(DILATIONS) + 1
    save("phonemes", train_phonemes(head, (layers[f"{last}.matrix"], layers[f"{last}.bias"]), pairs))


if __name__ == "__main__":
    main()
