"""From the recordings that a user gives to the takes that a keyword keeps."""

from collections.abc import Sequence
from typing import NamedTuple

from kwsd.enroll.agreement import compare
from kwsd.enroll.takes import LONGEST_TAKE, as_take, check
from kwsd.kernels.arrays import Floats

LONGEST_RECORDING = LONGEST_TAKE  # seconds


class Recording(NamedTuple):
    label: str  # what messages call it, such as its file's name
    samples: Floats


class Intake(NamedTuple):
    takes: list[Recording]
    doubts: list[str]
    strangers: list[str]  # the labels of those that are not the word of the known takes


def take_in(recordings: Sequence[Recording], known: Sequence[Floats] = ()) -> Intake:
    """`known` are the takes that the keyword has already. Raises `KwsdError` for a recording that is of no use."""
    doubts = [doubt for label, samples in recordings for doubt in check(samples, label)]
    strangers = [
        label
        for label, samples in recordings
        if known and len(known) in compare([as_take(take) for take in (*known, samples)]).odd
    ]
    return Intake(list(recordings), doubts, strangers)
