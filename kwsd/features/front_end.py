"""The interface of a front end, and the stream that runs any number of them on the same audio."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

from kwsd.features import mel
from kwsd.features.gate import GateAndGain, PassedSteps
from kwsd.kernels.arrays import RATE, Floats, Ints, Seconds

STEP_SECONDS = mel.STEP / RATE


class FrontEnd(ABC):
    """A feature extractor that turns steps of 80 ms into frames. Streams share it, and each holds its own state."""

    name: str  # It identifies the shipped cohort and background that belong to this front end.
    frames_per_step: int
    lag: float  # The seconds by which a frame comes later than the end of the sound that it describes.
    source: "FrontEnd | None" = None  # The front end whose frames are the input, or None for log mel steps.

    @abstractmethod
    def new_state(self) -> Any: ...

    @abstractmethod
    def run(self, state: Any, inputs: Floats) -> Floats:
        """Turn whole steps of input into (frames, values), and update `state` in place."""

    def restore_derived(self, frames: Floats) -> Floats:
        """Return frames read from a model file, with the derived values that the file omits put back."""
        return frames

    @property
    def period(self) -> float:
        """The seconds from one frame to the next."""
        return STEP_SECONDS / self.frames_per_step

    def times(self, steps: Ints) -> Seconds:
        """Return the stream time, in seconds, at which the sound of each frame of these step numbers ends."""
        frames = steps[:, None] * self.frames_per_step + np.arange(1, self.frames_per_step + 1)
        return frames.ravel() * self.period - self.lag

    def frame_at(self, sample: int) -> int:
        """Return the first frame that describes the sound from `sample` on, assuming that the gate skipped no step."""
        return round((sample / RATE + self.lag) / self.period)


class FeatureStream:
    """The feature extraction of one audio stream. Its front ends share one mel spectrum and one noise gate."""

    def __init__(self, front_ends: Iterable[FrontEnd], *, gated: bool = True) -> None:
        sources_first = [each for front_end in front_ends for each in (front_end.source, front_end) if each]
        self._states = {front_end: front_end.new_state() for front_end in sources_first}
        self.gate = GateAndGain(gated)
        self._leftover = np.zeros(mel.OVERLAP, np.float32)  # The last step's overlap, then any incomplete step.
        self.step_count = 0  # The number of steps so far, whether or not they passed the gate.

    def feed(self, samples: Floats) -> tuple[PassedSteps, dict[FrontEnd, Floats]]:
        """Take any number of samples. Return the steps that passed the gate and, if any did, their frames."""
        samples = np.concatenate((self._leftover, samples))
        magnitudes = mel.magnitudes(samples)
        self._leftover = samples[len(magnitudes) * mel.STEP :]
        self.step_count += len(magnitudes)
        steps = self.gate.feed(magnitudes)
        frames: dict[FrontEnd, Floats] = {}
        if len(steps.numbers):
            for front_end, state in self._states.items():
                inputs = frames[front_end.source] if front_end.source else steps.log_mel
                frames[front_end] = front_end.run(state, inputs)
        return steps, frames


def extract_features(front_end: FrontEnd, samples: Floats) -> Floats:
    """Return every frame of a recording, with the noise gate off. The recording must be at least a step long."""
    return FeatureStream([front_end], gated=False).feed(samples)[1][front_end]
