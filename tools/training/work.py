"""The folder of one training run, which holds each step's result, and the data that many steps read from it."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import joblib

from tools.training.data.augmentation import Augmenter
from tools.training.data.scenes import SceneGenerator
from tools.training.data.synthesis import FLITE_PARTS, Group


@dataclass(frozen=True)
class Work:
    """`corpus` is the training split. A result is a file in `folder` that appears only once it is complete."""

    corpus: Path
    folder: Path

    def has(self, name: str) -> bool:
        return (self.folder / f"{name}.joblib").exists()

    def save(self, name: str, result: object) -> None:
        partial = self.folder / f"{name}.partial"
        joblib.dump(result, partial)
        partial.replace(self.folder / f"{name}.joblib")

    def load(self, name: str, *, mapped: bool = False) -> Any:
        """With `mapped`, the result's arrays are mapped into memory, and are not read until they are used."""
        return joblib.load(self.folder / f"{name}.joblib", "c" if mapped else None)

    def parts(self, name: str, numbers: range, *, mapped: bool = False) -> list[Any]:
        return [self.load(f"{name}-{number}", mapped=mapped) for number in numbers]

    def groups(self, engine: str, numbers: range) -> list[Group]:
        return [group for part in self.parts(engine, numbers) for group in part]

    def preload(self) -> None:
        """Load the scene generator, if its data is ready, so that the processes forked from this one share it."""
        if all(map(self.has, ["alignments", *(f"flite-{part}" for part in range(FLITE_PARTS))])):
            _ = self.scenes

    @cached_property
    def scenes(self) -> SceneGenerator:
        """The networks learn from the first half of flite's phrases. The second half is kept for the scorer."""
        alignments = json.loads((self.folder / "alignments.json").read_text())
        return SceneGenerator(self.corpus, self.folder, alignments, self.groups("flite", range(FLITE_PARTS // 2)))

    @cached_property
    def augment(self) -> Augmenter:
        return Augmenter(self.load("banks", mapped=True))
