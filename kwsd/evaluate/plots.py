"""Figures, through matplotlib, which is an optional extra, and the DET plot."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np

from kwsd.errors import KwsdError
from kwsd.evaluate.measures import Outcomes

_MISS_TICKS = (0.5, 1, 2, 5, 10, 20, 40, 60, 80, 95)


def new_figure(width: float, height: float) -> Any:
    try:
        import matplotlib
        from matplotlib.figure import Figure
    except ImportError:
        raise KwsdError("plots need kwsd's plot extra; install it, or matplotlib") from None
    matplotlib.rcParams["text.parse_math"] = False  # a dollar sign in a name is a dollar sign
    return Figure((width, height), layout="constrained")


def save(figure: Any, path: Path) -> None:
    try:
        with warnings.catch_warnings(action="ignore"):  # such as a name in a script that the font lacks
            figure.savefig(path, dpi=110)
    except ValueError:
        raise KwsdError(f"cannot write a picture called {path.name}; end its name in .png, .svg or .pdf") from None


def det_plot(sets: Mapping[str, Outcomes], path: Path) -> None:
    """Misses on a normal scale against false alarms on a logarithmic one, a panel for each set."""
    sets = {name: outcomes for name, outcomes in sets.items() if outcomes.hours}
    if not sets:
        raise KwsdError("a DET plot needs background audio; add --background")
    figure, rates = new_figure(1.5 + 4 * len(sets), 4.5), np.geomspace(0.05, 20, 80).tolist()
    deviate = np.vectorize(lambda percent: NormalDist().inv_cdf(min(max(percent, 0.3), 99) / 100))
    for axes, (name, outcomes) in zip(figure.subplots(1, len(sets), squeeze=False)[0], sets.items(), strict=True):
        for condition in outcomes.conditions:
            axes.step(rates, deviate(outcomes.missed(rates, condition)), where="post", label=condition)
        axes.set(title=name, xscale="log", xlabel="false alarms per keyword-hour", ylabel="missed, %")
        axes.set_xticks((0.1, 0.5, 1, 2, 5, 10), map(str, (0.1, 0.5, 1, 2, 5, 10)))
        axes.set_yticks(deviate(_MISS_TICKS), map(str, _MISS_TICKS))
        axes.grid(alpha=0.3)
        axes.legend()
    save(figure, path)
