"""Rebuild models/ from the training split:  python -m tools.training CORPUS/train WORK

It needs the `train` extra and 15 GB in WORK. A step whose result is in WORK already is not done again.
"""

import argparse
import functools
import json
import multiprocessing
from pathlib import Path

import numpy as np
import torch

from kwsd.enroll import fitted
from kwsd.enroll.pronounce import STATES
from kwsd.features.neural import DILATIONS, WORD
from kwsd.papers import cepstra
from kwsd.papers.cepstra import gaussian_states
from kwsd.papers.clary.semicontinuous import k_means
from tools.training import background
from tools.training.align import align_corpus
from tools.training.export import export_head, save
from tools.training.head import train_head
from tools.training.pairs import SHARDS, Pairs, write_shard
from tools.training.phonemes import train_phonemes
from tools.training.scenes import Studio
from tools.training.speech import decode_speech
from tools.training.verifier.recipe import build_second_stage


@functools.cache
def studio(corpus: Path, work: Path) -> Studio:
    return Studio(corpus, work, json.loads((work / "alignments.json").read_text()))


def make_shard(corpus: Path, work: Path, shard: int) -> None:
    if not (work / f"labels-{shard}.npz").exists():
        write_shard(studio(corpus, work), work, shard)


def save_backgrounds(source: Studio) -> None:
    save("cepstra", background.cepstra_statistics(source))
    audio = background.background_audio(source, hours=2)
    neural = background.frames_of(fitted.neural(), audio)[:, :WORD]
    save("background-mfcc", background.quantised(background.frames_of(cepstra.mfcc(), audio[:75])[:, :-2]))
    centres = k_means(fitted.background(cepstra.lda())[::3].astype(float), background.COHORT)[0]
    cohorts = {"neural": background.directions(neural), "lda": gaussian_states(centres), "phonemes": np.eye(STATES)}
    save("cohorts", {name: np.asarray(cohort, np.float32) for name, cohort in cohorts.items()})


def build_first_stage(corpus: Path, work: Path) -> None:
    if not (work / "alignments.json").exists():
        align_corpus(corpus, work / "alignments.json")
    with multiprocessing.Pool(2) as pool:
        pool.map(functools.partial(make_shard, corpus, work), range(SHARDS), 1)
    pairs = Pairs(work)
    if not (work / "head.pt").exists():
        torch.save(train_head(pairs), work / "head.pt")
    head = torch.load(work / "head.pt", weights_only=False)
    layers = export_head(head, pairs)
    save("head", layers)
    save_backgrounds(studio(corpus, work))
    last = len(DILATIONS) + 1
    save("phonemes", train_phonemes(head, (layers[f"{last}.matrix"], layers[f"{last}.bias"]), pairs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--second-stage", action="store_true", help="keep the first stage that is in models/")
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)  # the order of additions, and so the result, depends on it
    torch.set_flush_denormal(True)
    if not (args.work / "speech.json").exists():
        decode_speech(args.corpus, args.work)
    if not args.second_stage:
        build_first_stage(args.corpus, args.work)
    build_second_stage(args.corpus, args.work)


if __name__ == "__main__":
    main()
