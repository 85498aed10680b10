"""Builds a keyword's models from its takes and pronunciations, and converts them to and from the stored arrays."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from kwsd.enroll.segment.comparison import compare_takes
from kwsd.enroll.segment.takes import Take, locate_by_energy
from kwsd.enroll.train.spoken import spoken_model
from kwsd.enroll.train.typed import typed_model
from kwsd.errors import KwsdError
from kwsd.kernels.arrays import Floats
from kwsd.recipes import registry
from kwsd.spot.hmm import Hmm
from kwsd.spot.model import Calibration, Model, Recipe
from kwsd.store import moonshine, shipped
from kwsd.store.keywords import Keyword

_BUILD_VERSION = 5  # Raise this with any change of code that invalidates stored models. They are then rebuilt.


class BuildResult(NamedTuple):
    """A keyword that is ready to store, its models, and what building found out about its takes."""

    keyword: Keyword
    models: list[Model]
    takes: list[Take]  # This field and the next two are those of a `Comparison`.
    outliers: list[int]
    duplicates: dict[int, int]
    held_out: dict[int, Floats]  # Each take that was used has a leave-one-out score for each of `TEST_CONDITIONS`.


def build(keyword: Keyword) -> BuildResult:
    """Train and calibrate a model for each of the keyword's recipes. Outliers are left out, unless all takes are."""
    trimmed = list(map(locate_by_energy, keyword.takes))
    takes, outliers, duplicates = compare_takes(trimmed) if trimmed else ([], [], {})
    usable = [i for i in range(len(takes)) if i not in outliers] or list(range(len(takes)))
    models, held_out = [], {}
    for recipe in _recipes(keyword):
        if recipe.trainer:
            model, scores = spoken_model(keyword.name, recipe, [takes[i] for i in usable], keyword.false_wakes)
            held_out = dict(zip(usable, scores, strict=True))
        else:
            false_wakes = keyword.false_wakes if recipe.rescorer.learns_false_wakes else ()
            model = typed_model(keyword.name, recipe, keyword.pronunciations, false_wakes)
        models.append(model)
    # `Store` writes these arrays into NAME.kwsd as built/MODEL/KEY.
    arrays = {f"{i}/{key}": array for i, model in enumerate(models) for key, array in _model_arrays(model).items()}
    keyword = replace(keyword, built=arrays, built_by=_build_id())
    return BuildResult(keyword, models, takes, outliers, duplicates, held_out)


def stored_models(keyword: Keyword) -> list[Model] | None:
    """Return the models in a keyword's file, or None if another release built them or they are damaged."""
    if keyword.built_by != _build_id():
        return None
    try:
        return [
            _model_from_arrays(keyword.name, r, _under(f"{i}/", keyword.built)) for i, r in enumerate(_recipes(keyword))
        ]
    except (KeyError, TypeError, ValueError):
        return None


def _build_id() -> str:
    return f"{_BUILD_VERSION}-{shipped.fingerprint()}{'-first-stage' if moonshine.problem() else ''}"


def _recipes(keyword: Keyword) -> list[Recipe]:
    """Return the recipe that the keyword names. With both takes and spelling, add the default for the other of them."""
    named = registry.recipe(keyword.recipe)
    if not (keyword.takes if named.trainer else keyword.pronunciations):
        raise KwsdError(f"the recipe {keyword.recipe} needs {'takes' if named.trainer else '--text'}; choose another")
    if keyword.takes and keyword.pronunciations:
        return [named, registry.recipe("typed" if named.trainer else "default")]
    return [named]


def _model_arrays(model: Model) -> dict[str, Any]:
    arrays = {f"hmm/{i}/{f.name}": getattr(hmm, f.name) for i, hmm in enumerate(model.hmms) for f in fields(hmm)}
    arrays |= {f"fitted/{key}": array for key, array in model.fitted.items()}
    arrays["variants"] = np.array(len(model.hmms))
    arrays["calibrations"] = np.array([model.first_calibration, model.final_calibration])
    optional = {"speaker_vectors": model.speaker_vectors, "voiceprints": model.voiceprints}
    return arrays | {key: array for key, array in optional.items() if array is not None}


def _model_from_arrays(name: str, recipe: Recipe, arrays: Mapping[str, Any]) -> Model:
    hmms = tuple(Hmm(**_under(f"hmm/{i}/", arrays)) for i in range(arrays["variants"]))
    first, second = (Calibration(*pair) for pair in arrays["calibrations"].tolist())
    speaker_vectors, voiceprints = arrays.get("speaker_vectors"), arrays.get("voiceprints")
    return Model(name, recipe, hmms, first, second, _under("fitted/", arrays), speaker_vectors, voiceprints)


def _under(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {key.removeprefix(prefix): array for key, array in arrays.items() if key.startswith(prefix)}
