"""The steps, in order. Those of one round run side by side, and one whose result is in WORK is not done again."""

import functools
import json
import multiprocessing
import operator
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from kwsd.enroll import fitted
from kwsd.enroll.pronounce import STATES
from kwsd.features.closer import REACH, Closer
from kwsd.features.neural import DILATIONS, WORD
from kwsd.kernels.arrays import Floats
from kwsd.store import shipped
from tools.training import background, export, head, pairs, papers
from tools.training.align import align_corpus
from tools.training.export import save
from tools.training.phonemes import train_phonemes
from tools.training.scenes import Studio
from tools.training.speech import decode_speech
from tools.training.trunk import Trunk
from tools.training.verifier import clips
from tools.training.verifier import head as closer_head
from tools.training.verifier.speechness import train_speechness
from tools.training.verifier.speller import train_speller
from tools.training.voiceprint import train_voiceprint

Step = Callable[[], object]


@dataclass(frozen=True)
class Recipe:
    corpus: Path
    work: Path

    def run(self, *, first_stage: bool) -> None:
        if self._missing("speech.json"):
            decode_speech(self.corpus, self.work)
        if self._missing("alignments.json"):
            align_corpus(self.corpus, self.work)
        _studio(self)  # once, for all the processes
        if first_stage:
            _round("pairs", self._parts(pairs.write_shard, "labels", pairs.SHARDS))
        first, after_it = ([self._first_head], [self._phonemes, self._voiceprint]) if first_stage else ([], [])
        heard = self._parts(background.write_part, "background", background.PARTS)
        heard += self._parts(clips.write_shard, "clips", clips.SHARDS)
        _round("the first stage, and what the encoder hears", [*first, *heard])
        _round("the clips' clean frames", self._parts(clips.write_clean, "clean", clips.SHARDS))
        _round("the second stage, and the rest", [self._second_head, self._backgrounds, self._speechness, *after_it])

    def _missing(self, name: str) -> bool:
        return not (self.work / name).exists()

    def _parts(self, write: Callable[[Studio, Path, int], None], name: str, count: int) -> list[Step]:
        return [functools.partial(self._write, write, i) for i in range(count) if self._missing(f"{name}-{i}.npz")]

    def _write(self, write: Callable[[Studio, Path, int], None], part: int) -> None:
        write(_studio(self), self.work, part)

    def _trained(self, name: str, train: Callable[[], Trunk]) -> Trunk:
        if self._missing(name):
            torch.save(train(), self.work / name)
        return torch.load(self.work / name, weights_only=False)

    def _first_head(self) -> None:
        scenes = pairs.Pairs(self.work)
        save("head", export.export_head(self._trained("head.pt", lambda: head.train_head(scenes)), scenes))

    def _phonemes(self) -> None:
        layers, last = shipped.arrays("head"), len(DILATIONS) + 1
        trunk = torch.load(self.work / "head.pt", weights_only=False)
        last_layer = layers[f"{last}.matrix"], layers[f"{last}.bias"]
        save("phonemes", train_phonemes(trunk, last_layer, pairs.Pairs(self.work)))

    def _voiceprint(self) -> None:
        save("voiceprint", train_voiceprint(pairs.Pairs(self.work)))

    def _speechness(self) -> None:
        save("speechness", train_speechness(_studio(self)))

    def _backgrounds(self) -> None:
        pieces = background.stored(self.work, "log_mel")
        frames = background.frames_of(fitted.neural(), pieces)[:, :WORD]
        save("background-neural", background.quantised(frames))
        save("cepstra", papers.cepstra_statistics(_studio(self)))
        save("background-mfcc", papers.mfcc_background(pieces))
        cohorts = {"neural": background.directions(frames), "lda": papers.lda_cohort(), "phonemes": np.eye(STATES)}
        save("cohorts", {name: np.asarray(cohort, np.float32) for name, cohort in cohorts.items()})

    def _second_head(self) -> None:
        labelled = clips.Clips(self.work)
        layers = closer_head.export_head(self._trained("closer.pt", lambda: closer_head.train_head(labelled)), labelled)
        closer = Closer(fitted.encoder(), layers)
        frames = _closer_frames(closer, np.concatenate(background.stored(self.work, "heard")))
        save("closer", layers | {"cohort": background.directions(frames)})
        save("background-closer", background.quantised(frames))
        save("speller", train_speller(labelled, _closer_frames(closer, labelled.heard)))


def _round(name: str, steps: Iterable[Step]) -> None:
    """In fresh processes, which read from models/ what the rounds before have put there."""
    began = time.monotonic()
    with multiprocessing.get_context("fork").Pool(2) as pool:
        pool.map(operator.call, steps, 1)
    print(f"{name}: {(time.monotonic() - began) / 60:.0f} min", flush=True)


@functools.cache
def _studio(recipe: Recipe) -> Studio:
    return Studio(recipe.corpus, recipe.work, json.loads((recipe.work / "alignments.json").read_text()))


def _closer_frames(closer: Closer, heard: Floats) -> Floats:
    rows = np.arange(-REACH, len(heard) + REACH).clip(0, len(heard) - 1)
    blocks = (rows[at : at + 256 + 2 * REACH] for at in range(0, len(heard), 256))
    return np.concatenate([closer.of_heard(heard[block].astype(np.float32)) for block in blocks])
