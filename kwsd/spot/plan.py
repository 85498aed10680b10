"""What all the streams of a detector share."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from kwsd.spot.first_pass import FirstPass
from kwsd.spot.model import NEAR_MISS, Model, Recipe, evidence_needed


class Plan:
    """The models, grouped so that one first pass serves all those of a recipe. It never changes."""

    def __init__(
        self, models: Sequence[Model], sensitivity: Mapping[str, float], speaker_only: Collection[str]
    ) -> None:
        counts = Counter(model.keyword for model in models)
        self.needed = {name: evidence_needed(sensitivity.get(name, 0.5)) for name in counts}
        self.speaker_only = speaker_only
        self.fused = {name for name, count in counts.items() if count > 1}  # both spoken and typed
        by_recipe: dict[Recipe, list[Model]] = {}
        for model in models:
            by_recipe.setdefault(model.recipe, []).append(model)
        self.groups = list(by_recipe.values())
        self.passes = [
            FirstPass(recipe, [model.hmms for model in group], [self._floor(model) for model in group])
            for recipe, group in by_recipe.items()
        ]

    def _floor(self, model: Model) -> float:
        return model.first_pass.score(min(NEAR_MISS, self.needed[model.keyword]))
