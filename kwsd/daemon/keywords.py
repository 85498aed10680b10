"""The keywords and settings in force. A reload that fails leaves the old ones."""

import contextlib
import ctypes
import gc
from collections.abc import Callable, Collection

import numpy as np
import structlog

from kwsd.enroll import fitted
from kwsd.enroll.loading import load_all, make_detector
from kwsd.kernels.arrays import RATE
from kwsd.spot.detector import Detector
from kwsd.spot.hmm import align
from kwsd.spot.model import Model
from kwsd.store.config import Config
from kwsd.store.keywords import Store

log = structlog.get_logger()


class Keywords:
    """Its methods may be slow, and are for one thread at a time."""

    def __init__(self, config: Config, read_config: Callable[[], Config]) -> None:
        self.config, self._read_config = config, read_config
        self.models: dict[str, list[Model]] = {}
        self.problems: dict[str, str] = {}
        self._signature: dict[str, tuple[int, ...]] = {}
        self._load(config)

    def changed_on_disk(self) -> bool:
        return Store(self.config.keywords).signature() != self._signature

    def reload(self, *, config_too: bool) -> None:
        self._load(self._read_config() if config_too else self.config)

    def set_sensitivity(self, value: float, keyword: str | None) -> None:
        self.config = self.config.with_sensitivity(value, keyword)
        self.detector = make_detector(self.models, self.config)

    def detector_for(self, names: Collection[str] | None) -> Detector:
        if names is None:
            return self.detector
        return make_detector({name: parts for name, parts in self.models.items() if name in names}, self.config)

    def _load(self, config: Config) -> None:
        store = Store(config.keywords)
        signature = store.signature()
        models, problems = load_all(store)
        for name, problem in problems.items():
            log.warning(
                "keeping the keyword as it was" if name in self.models else "skipping a keyword", problem=problem
            )
        models |= {name: self.models[name] for name in problems if name in self.models}
        if not models:
            log.warning("no keywords yet: make one with kwsd-enroll", folder=str(store.folder))
        if strangers := config.per_keyword.keys() - models.keys():
            log.warning("per_keyword names keywords that are not enrolled", names=sorted(strangers))
        detector = make_detector(models, config)
        _warm_up(detector)
        self.config, self.models, self.problems, self._signature = config, models, problems, signature
        self.detector = detector
        _give_memory_back()


def _warm_up(detector: Detector) -> None:
    """Load the compiled code now, so that the first keyword does not wait for it."""
    detector.stream().feed(np.zeros(RATE // 4, np.float32))
    align(np.zeros((1, 1), np.float32), np.ones(1, np.int64), np.ones(1, np.int64))


def _give_memory_back() -> None:
    """Loading frees much of what it allocates, and a rebuild has read the whole background."""
    fitted.background.cache_clear()
    gc.collect()
    with contextlib.suppress(AttributeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)
