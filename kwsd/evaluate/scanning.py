"""A file through a stream, in constant memory."""

from collections.abc import Callable, Iterator
from pathlib import Path

from kwsd.audio import files
from kwsd.events import Detection
from kwsd.kernels.arrays import RATE
from kwsd.spot.detector import Stream


def scan_file(stream: Stream, path: Path, progress: Callable[[float], None] = lambda _: None) -> Iterator[Detection]:
    """`progress` is told the seconds done so far."""
    done = 0
    for block in files.blocks(path):
        yield from stream.feed(block)
        done += len(block)
        progress(done / RATE)
    yield from stream.finish()
