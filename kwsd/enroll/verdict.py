"""How well a new keyword will work, found by playing its takes to the real detector."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kwsd.enroll import degrade
from kwsd.enroll.build import Built, stored_models
from kwsd.enroll.pronounce import PAUSE
from kwsd.enroll.takes import Take, as_take
from kwsd.errors import KwsdError
from kwsd.kernels.arrays import RATE, Floats
from kwsd.spot.detector import Detector
from kwsd.spot.model import Model, confidence_of
from kwsd.store.keywords import Keyword, Store

SHORT_SECONDS, SHORT_PHONEMES = 0.35, 5
NEIGHBOURS = 24  # the newest keywords, which are checked for collisions

_HEADROOM = 2.5  # the evidence that a keyword's own takes should have, to leave some for noise and distance
_PLAYED = 6  # takes, at most


class Verdict(NamedTuple):
    summary: str
    warnings: list[str]


def judge(built: Built, store: Store, labels: Sequence[str] = ()) -> Verdict:
    """`labels` name the last takes, which are the new ones."""
    keyword, takes = built.keyword, [take for i, take in enumerate(built.takes) if i not in built.odd] or built.takes
    warnings = [*_about_takes(built, labels), *_about_word(built, takes[:_PLAYED]), *_collisions(built, takes, store)]
    if stubborn := sum(bool(_heard(built.models, clip)) for clip in keyword.false_wakes):
        warnings.append(f"{stubborn} of the false wakes still fire; if one is the keyword itself, enrol it afresh")
    sources = [f"{len(keyword.takes)} takes"] * bool(keyword.takes) + ["its spelling"] * bool(keyword.pronunciations)
    sources += [f"{len(keyword.false_wakes)} false wakes"] * bool(keyword.false_wakes)
    outlook = "It is saved, but may work poorly: see the warnings." if warnings else "It should work well."
    return Verdict(f"Enrolled {keyword.name!r} from {' and '.join(sources)}. {outlook}", warnings)


def takes_found(built: Built) -> set[int]:
    """The takes that the keyword wakes for."""
    return {i for i, take in enumerate(built.takes) if _heard(built.models, _played(take))}


def _about_takes(built: Built, labels: Sequence[str]) -> list[str]:
    if built.takes and len(built.odd) == len(built.takes):
        return ["the takes are unlike each other; say the same word in each, the same way"]
    files = [""] * (len(built.takes) - len(labels)) + [f" ({label})" for label in labels]
    return [f"take {i + 1} is unlike the others{files[i]}, and is left out; is it the same word?" for i in built.odd]


def _about_word(built: Built, takes: Sequence[Take]) -> list[str]:
    longer = "three syllables or more work best"
    if not takes:
        count = min(len(phones) - phones.count(PAUSE) for phones in built.keyword.pronunciations)
        return [f"{count} phonemes are too short to work well; {longer}"] if count < SHORT_PHONEMES else []
    warnings = []
    if (seconds := np.median([len(take.word) for take in takes]) / RATE) < SHORT_SECONDS:
        warnings.append(f"at {seconds:.2f} s the word is too short to work well; {longer}")
    confidences = [_heard(built.models, _played(take)).get(built.keyword.name, 0) for take in takes]
    if np.median(confidences) < confidence_of(_HEADROOM):
        warnings.append("the word is too common a sound, or its takes differ too much, so it will often be missed")
    return warnings


def _collisions(built: Built, takes: Sequence[Take], store: Store) -> list[str]:
    ages, new = store.signature(), built.keyword
    others: list[tuple[Keyword, list[Model]]] = []
    for name in sorted(ages.keys() - {new.name}, key=ages.__getitem__)[-NEIGHBOURS:]:
        with contextlib.suppress(KwsdError):  # the daemon and `kwsd keywords` name a damaged one
            keyword = store.load(name)
            others.append((keyword, stored_models(keyword) or []))
    old_models = [model for _, models in others for model in models]
    colliding = {name for take in takes[:2] for name in _heard(old_models, _played(take))}
    for keyword, _ in others:
        if _contained(keyword, new) or (keyword.takes and _heard(built.models, _played(as_take(keyword.takes[0])))):
            colliding.add(keyword.name)
    return [
        f"it collides with {name!r}: either may fire for the other; the better match wins" for name in sorted(colliding)
    ]


def _contained(a: Keyword, b: Keyword) -> bool:
    """Whether a pronunciation of one lies within one of the other."""
    first, second = ([f" {' '.join(p for p in phones if p != PAUSE)} " for phones in k.pronunciations] for k in (a, b))
    return any(x in y or y in x for x in first for y in second)


def _played(take: Take) -> Floats:
    samples = take.excerpt()
    return (samples + degrade.noise(np.random.default_rng(0), len(samples)) * 0.02) * 0.05


def _heard(models: Sequence[Model], samples: Floats) -> dict[str, float]:
    """The confidence of each keyword that fires."""
    stream = Detector(models).stream(near_misses=True)
    return {found.keyword: found.confidence for found in stream.feed(samples) + stream.finish() if found.accepted}
