"""`kwsd enroll` without files: prompts for takes at the microphone, repeats bad ones, and offers a live test."""

import contextlib
import time
from collections.abc import Callable, Iterator

import numpy as np

from kwsd import progress
from kwsd.audio.convert import level_db
from kwsd.cli.support import prompts
from kwsd.cli.support.enrolment_input import EnrolmentInput
from kwsd.cli.support.output import tell, warn
from kwsd.enroll.check.verdict import Verdict
from kwsd.enroll.editing import HarmfulChangeError
from kwsd.enroll.segment.comparison import compare_takes
from kwsd.enroll.segment.endpoint import Endpointer
from kwsd.enroll.segment.splitting import Recording, split_recordings
from kwsd.enroll.segment.takes import MIN_TAKES, locate_by_energy
from kwsd.enroll.train.augment import noise
from kwsd.errors import KwsdError, counted
from kwsd.events import Detection
from kwsd.kernels import precompile
from kwsd.kernels.arrays import RATE, Floats
from kwsd.loading import load_required, make_detector
from kwsd.spot.detector import Stream
from kwsd.store.keywords import Keyword, Store
from kwsd.store.settings import saved_settings
from kwsd.store.settings.config import Config

# These limits were set by hand.
_MAX_ATTEMPTS = 10
_PROMPT_TIMEOUT_SECONDS = 20.0  # This is the wait for a take, and for an answer to the offer of a live test.
_LIVE_TEST_IDLE_SECONDS = 60.0
_NO_WORD = "heard no word; `kwsd doctor` checks the microphone, and --input chooses another"


class RecordingSession:
    """Records the takes of a new keyword, or more takes of an old one. It suppresses a daemon's detections."""

    def __init__(self, keyword: Keyword, config: Config, *, force: bool) -> None:
        self._name, self._config, self._input = keyword.name, config, EnrolmentInput(config)
        self._adding, self._force = bool(keyword.takes), force
        self._existing_takes = () if force else keyword.takes  # A new take must resemble these.
        self._takes: dict[int, Floats] = {}  # These are the takes that have not been rejected, by their numbers.
        self._recorded_numbers: set[int] = set()
        self._compiling = False  # Kernels may be compiled in the background while the takes are spoken.
        self._unchecked: list[int] = []  # The checks of these takes wait for the compilation.
        self._takes_needed = MIN_TAKES

    def close(self) -> None:
        self._input.close()

    def enrol(self, save: Callable[[list[Recording], bool], Verdict]) -> Verdict:
        """Record the takes and call `save(takes, force)`. Good takes are discarded only if the user agrees."""
        self._warm_up()
        while True:
            try:
                self._record()
                tell("Building the keyword...")
                self._input.suppress_detections()
                takes = [Recording(f"new take {n}", take) for n, take in sorted(self._takes.items())]
                with progress.task(f"building {self._name!r}"):
                    return save(takes, self._force)
            except HarmfulChangeError as error:
                if prompts.choose(f"{error}. Add the new takes all the same? [y/N]", "ny") != "y":
                    raise
                self._force = True
            except (KeyboardInterrupt, KwsdError) as error:
                if not (self._takes and prompts.is_interactive()):
                    raise
                tell(f"Stopped: {error}." if isinstance(error, KwsdError) else "")
                if not self._ask_to_continue():
                    if isinstance(error, KwsdError):
                        raise KwsdError("nothing was saved") from None
                    raise

    def offer_live_test(self) -> None:
        with contextlib.suppress(KeyboardInterrupt):  # The keyword has already been saved.
            self._input.suppress_detections()
            if prompts.choose("Try it now? [Y/n]", "yn", _PROMPT_TIMEOUT_SECONDS) == "y":
                try:
                    self._run_live_test()
                except KwsdError as error:
                    warn(f"it is saved, but cannot be tried: {error}")

    def _ask_to_continue(self) -> bool:
        good = counted(len(self._takes), "take" if self._unchecked else "good take")
        if self._adding and len(self._takes) < self._takes_needed:
            answer = prompts.choose(f"You have {good}. Go on, keep what you have, or throw away? [G/k/t]", "gkt")
        else:
            answer = prompts.choose(f"You have {good}. Go on, or throw away? [G/t]", "gt")
        if answer == "k":
            self._takes_needed = len(self._takes)
        return answer in ("g", "k")

    @progress.task("getting ready")
    def _warm_up(self) -> None:
        """Load the models and kernels now, because slow work between two takes would lose audio."""
        self._compiling = precompile.begin()
        if not self._compiling:
            compare_takes([locate_by_energy(noise(np.random.default_rng(seed), RATE)) for seed in range(2)])

    def _record(self) -> None:
        attempts = iter(range(_MAX_ATTEMPTS))
        while len(self._takes) < self._takes_needed or self._unchecked:
            if len(self._takes) < self._takes_needed:
                self._prompt_for_takes(attempts)
            if self._compiling:
                tell("Thank you. This first time, kwsd has to finish compiling to check the recordings.")
                self._input.suppress_detections()
                precompile.finish()
                self._compiling = False
            self._check_takes()

    def _prompt_for_takes(self, attempts: Iterator[int]) -> None:
        """Prompt for takes until there are enough."""
        endpointer = Endpointer()
        with self._input.listening() as blocks:
            for _ in attempts:
                number = min(set(range(1, MIN_TAKES + 1)) - self._takes.keys())
                again = f", in place of take {number}" if number in self._recorded_numbers else ""
                self._input.suppress_detections()
                tell(f"Say {self._name!r} ({number} of {MIN_TAKES}{again})")
                if (take := _next_utterance(blocks, endpointer)) is None:
                    if not self._takes or prompts.is_interactive():
                        raise KwsdError(_NO_WORD)
                    tell("Once more: heard no word.")  # With no user to ask, the good takes are kept.
                    continue
                self._recorded_numbers.add(number)
                self._takes[number] = take
                self._unchecked.append(number)
                if not self._compiling:
                    self._check_takes()
                if len(self._takes) == self._takes_needed:
                    return
        advice = "run `kwsd doctor`, or enrol from files"
        raise KwsdError(f"{_MAX_ATTEMPTS} attempts gave no {MIN_TAKES} good takes; {advice}")

    @progress.task("checking the takes")
    def _check_takes(self) -> None:
        """Check the unchecked takes, and reject those that have to be recorded again."""
        while self._unchecked:
            if fault := self._find_fault(number := self._unchecked[0]):
                self._reject(number, fault)
            elif self._unchecked == [number] and len(self._takes) == MIN_TAKES and not self._existing_takes:
                numbers = sorted(self._takes)
                if outliers := compare_takes([locate_by_energy(self._takes[each]) for each in numbers]).outliers:
                    self._reject(numbers[outliers[0]], f"take {numbers[outliers[0]]} is unlike the others")
            del self._unchecked[0]

    def _find_fault(self, number: int) -> str | None:
        label, samples = f"take {number}", self._takes[number]
        try:
            split = split_recordings([Recording(label, samples)], self._existing_takes)
        except KwsdError as error:
            return str(error)
        if split.warnings:
            return split.warnings[0]
        if split.mismatches and self._existing_takes:
            return f"{label} is unlike the takes that {self._name!r} has (--force would take it all the same)"
        return None

    def _reject(self, number: int, fault: str) -> None:
        del self._takes[number]
        tell(f"Once more: {fault}.")

    def _run_live_test(self) -> None:
        models = load_required(Store(self._config.keywords), [self._name]).models
        stream = make_detector(models, saved_settings.apply_saved(self._config, warn)).stream(near_misses=True)
        with self._input.listening() as blocks:
            tell(f"Listening for {self._name!r}. Try other words too. Enter ends it.")
            while detections := _next_detections(blocks, stream):
                self._input.suppress_detections()
                for each in detections:
                    tell(f"{'Heard it' if each.accepted else 'A near miss'}, with confidence {each.confidence:.2f}.")


def _next_utterance(blocks: Iterator[Floats], endpointer: Endpointer) -> Floats | None:
    deadline = time.monotonic() + _PROMPT_TIMEOUT_SECONDS
    with prompts.level_meter() as show:
        for block in blocks:
            show(level_db(block), "recording" if endpointer.recording else "waiting")
            if (take := endpointer.feed(block)) is not None:
                return take
            if time.monotonic() > deadline and not endpointer.recording:
                break
    return None


def _next_detections(blocks: Iterator[Floats], stream: Stream) -> list[Detection]:
    """Return the next detections, or an empty list once the user presses Enter or the time is up."""
    deadline = time.monotonic() + _LIVE_TEST_IDLE_SECONDS
    with prompts.level_meter() as show:
        for block in blocks:
            show(level_db(block), "listening")
            if detections := stream.feed(block):
                return detections
            if prompts.read_line(0) or time.monotonic() > deadline:
                break
    return []
