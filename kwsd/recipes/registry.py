"""The recipes by name: each puts together a front end, a model, a normaliser, a search and a rescorer.

`name:option=value,option=value` passes options to the function of that name. docs/measurements/papers.md compares them.
"""

import functools
import importlib
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from kwsd.errors import KwsdError
from kwsd.recipes import pretrained
from kwsd.spot.model import BackgroundTail, Recipe
from kwsd.spot.search.normalisation import CohortRank
from kwsd.spot.search.viterbi import SegmentSearch
from kwsd.spot.training import Trainer, cosine_states
from kwsd.spot.verify.false_wakes import FalseWakeRescorer
from kwsd.spot.verify.second_stage import SecondStage

T = TypeVar("T")

_DECADE = 0.058  # This much more raw score makes the default's false alarms ten times rarer, on the trials.

# This maps a recipe's name to the module that defines it, as a function of the same name.
RECIPES = {
    **dict.fromkeys(("default", "typed"), __name__),
    **dict.fromkeys(("ml", "ml-dur", "rank", "rank-dur"), "kwsd.papers.vasilache"),
    "correlated": "kwsd.papers.junkawitsch",
    **dict.fromkeys(("double-norm", "real-fitting", "sliding-window"), "kwsd.papers.silaghi"),
    "feann": "kwsd.papers.clary",
    "posteriors": "kwsd.papers.szoke",
}


def default(front_end: str = "neural") -> Recipe:
    """Return the two-stage recipe for spoken keywords."""
    if front_end != "neural":
        reason = "the default hears pauses, voices and its second stage in neural frames, so front_end must be neural"
        raise ValueError(f"{reason}; double-norm:front_end=mfcc is its first stage's method on MFCC")
    return _default()


@functools.cache
def _default() -> Recipe:
    """Build the default recipe. Its values were tuned on the trials of docs/measurements/accuracy.md."""
    front_end, embedding = pretrained.neural(), pretrained.verifier_embedding()
    verifier_score = CohortRank(pretrained.verifier_cohort(), 98, averaged=True)
    stage = SecondStage(embedding, pretrained.phoneme_classifier(), verifier_score, weight=0.6) if embedding else None
    return Recipe(
        front_end,
        Trainer(
            cosine_states, frames_per_state=1.4, duration_factors=(0.5, 2.0), mean_subtraction=0.3, allow_skips=True
        ),
        CohortRank(pretrained.cohort(front_end), 99),
        SegmentSearch,
        FalseWakeRescorer(),
        second_stage=stage,
        scorer=pretrained.scorer(second_stage=bool(stage)),
        vad=pretrained.vad(),
        voiceprint=pretrained.voiceprint(),
        margins=(0.08, 0.04),
        first_tail=BackgroundTail(decade=_DECADE, offset=-0.1),
        final_tail=BackgroundTail(decade=_DECADE),
        postfilter=pretrained.postfilter,
    )


def typed(score: str = "", transform: str = "") -> Recipe:
    """Return the default recipe with states from spelling. With an option, return the system of Szöke et al."""
    if score or transform:
        return recipe(f"posteriors:score={score or 'double-norm'},transform={transform or 'softened'}")
    return replace(default(), trainer=None, phoneme_states=pretrained.phoneme_states(), margins=(0, 0))


@functools.cache
def recipe(text: str) -> Recipe:
    """Return the recipe for a name with its options. Each option is converted to the type of its default."""
    name, _, settings = text.partition(":")
    try:
        module = importlib.import_module(choose("its name", name, RECIPES))
        factory: Callable[..., Recipe] = getattr(module, name.replace("-", "_"))
        types = {key: type(parameter.default) for key, parameter in inspect.signature(factory).parameters.items()}
        options = (setting.partition("=") for setting in settings.split(",") if setting)
        return factory(**{key: choose("an option", key, types)(value) for key, _, value in options})
    except ValueError as error:
        raise KwsdError(f"there is no recipe {text!r}: {error}") from None


def choose(what: str, choice: str, choices: dict[str, T]) -> T:
    if choice not in choices:
        raise ValueError(f"{what} must be one of {', '.join(choices)}" if choices else "it has no options")
    return choices[choice]
