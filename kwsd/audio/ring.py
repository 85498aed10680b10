"""A ring buffer that never makes its writer wait."""

import numpy as np

from kwsd.kernels.arrays import Floats


class Ring:
    """The newest `capacity` frames of a stream, addressed by their number in it.

    One thread writes and any may read, with no lock: a reader checks afterwards what was overwritten meanwhile.
    """

    def __init__(self, capacity: int, channels: int = 1) -> None:
        self._frames = np.zeros((capacity, channels), np.float32)
        self._claimed = 0
        self.written = 0

    def write(self, block: Floats) -> None:
        """Append (frames, channels)."""
        capacity = len(self._frames)
        self._claimed = end = self.written + len(block)
        block = block[-capacity:]
        at = (end - len(block)) % capacity
        fits = min(len(block), capacity - at)
        self._frames[at : at + fits] = block[:fits]
        if fits < len(block):
            self._frames[: len(block) - fits] = block[fits:]
        self.written = end

    def skip(self, count: int) -> None:
        """Append `count` frames of silence."""
        self._claimed = self.written + count
        silence = np.zeros_like(self._frames[:count])
        self.written += count - len(silence)
        self.write(silence)

    def read(self, start: int, most: int | None = None) -> tuple[int, Floats]:
        """A copy of the frames from `start` on, or from the oldest that is left, and the number of the first."""
        capacity, end = len(self._frames), self.written
        start = max(start, end - capacity, 0)
        count = max(end - start if most is None else min(end - start, most), 0)
        at = start % capacity
        frames = np.concatenate((self._frames[at : at + count], self._frames[: max(at + count - capacity, 0)]))
        spoilt = max(self._claimed - capacity - start, 0)
        return start + spoilt, frames[spoilt:]
