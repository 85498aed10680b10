"""Compares takes with each other, to locate the word in each and to find outliers and duplicates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from kwsd import progress
from kwsd.enroll.segment.shared_word import Located, locate_word
from kwsd.enroll.segment.takes import Take


class Comparison(NamedTuple):
    """The takes with the word located in each, and the indices of those that are suspect."""

    takes: list[Take]
    outliers: list[int]  # These takes are outliers: they match no other take.
    duplicates: dict[int, int]  # This maps a take that repeats a recording to the first take with that recording.


@progress.task("comparing the takes")
def compare_takes(takes: Sequence[Take]) -> Comparison:
    """Locate in each take the word that they all share. An outlier keeps the boundaries that it came with."""
    found = locate_word(takes)
    duplicates = {i: each.original for i, each in enumerate(found) if each.original != i}
    outliers = [i for i, each in enumerate(found) if not each.has_word and len(takes) - len(duplicates) > 1]
    return Comparison(list(map(_cut, takes, found)), outliers, duplicates)


def _cut(take: Take, found: Located) -> Take:
    if not found.has_word:
        return take
    start, end, _ = found.utterances[0]
    return replace(Take.clamped(take.samples, start, end), doubt=found.doubt)
