"""The functions of the public interface."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path

from kwsd.enroll.loading import load_some, make_detector
from kwsd.errors import KwsdError
from kwsd.spot.detector import Detector
from kwsd.store.config import check_sensitivity, load_config
from kwsd.store.keywords import Store


def load(
    keywords: str | os.PathLike[str] | None = None,
    *,
    only: Iterable[str] | None = None,
    sensitivity: float | None = None,
) -> Detector:
    """A detector for the keywords in a folder, by default the configured one, with the configured settings.

    A damaged keyword is skipped with a warning. Raises `KwsdError` if none is left, or one in `only` is missing.
    """
    config = load_config(keywords=Path(keywords) if keywords else None)
    if sensitivity is not None:
        try:
            config = config.with_sensitivity(check_sensitivity(sensitivity))
        except ValueError as error:
            raise KwsdError(f"sensitivity {error}") from None
    loaded = load_some(Store(config.keywords), [only] if isinstance(only, str) else only)
    for problem in loaded.problems.values():
        warnings.warn(problem, stacklevel=2)
    return make_detector(loaded.models, config)
