"""A model from pronunciations: a chain of three states a phoneme for each."""

from collections.abc import Sequence

import numpy as np

from kwsd.enroll.calibrate import calibrated
from kwsd.enroll.pronounce import PAUSE, PHONEMES, STATES, Pronunciation
from kwsd.spot.hmm import Hmm
from kwsd.spot.model import Model, Recipe

_VOWELS = "AEIOU"  # the first letters of their symbols

# Frames of 10 ms for each of a phoneme's three states: shortest, usual, longest.
_VOWEL, _CONSONANT, _SILENCE = (1, 4, 16), (1, 3, 10), (1, 4, 16)


def typed_model(name: str, recipe: Recipe, pronunciations: Sequence[Pronunciation]) -> Model:
    """Each pronunciation of a phrase counts with and without the pauses between its words."""
    fluent = [tuple(phone for phone in phones if phone != PAUSE) for phones in pronunciations]
    hmms = [chain(phones) for phones in dict.fromkeys([*fluent, *pronunciations])]
    return calibrated(name, recipe, hmms)


def chain(phones: Pronunciation) -> Hmm:
    units = np.repeat([PHONEMES.index(phone) for phone in phones], 3)
    states = 3 * units + np.tile(np.arange(3), len(phones))
    kinds = [_SILENCE if phone == PAUSE else _VOWEL if phone[0] in _VOWELS else _CONSONANT for phone in phones]
    shortest, usual, longest = np.repeat(kinds, 3, axis=0).T.copy()
    return Hmm(np.eye(STATES, dtype=np.float32)[states], shortest, usual.astype(np.float32), longest, units)
