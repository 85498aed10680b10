"""Questions and a level meter, for someone at a terminal."""

import contextlib
import os
import select
import sys
import termios
from collections.abc import Callable, Iterator

from kwsd.cli.common import level_bar, printable


def attended() -> bool:
    """Whether there is anyone to ask."""
    return os.isatty(0) and os.isatty(2)


def choose(question: str, letters: str, patience: float | None = None) -> str | None:
    """The first letter of the answer; Enter alone gives the first of `letters`. None if no answer comes."""
    if not attended():
        return None
    termios.tcflush(0, termios.TCIFLUSH)  # what was typed before the question is no answer to it
    while True:
        print(printable(question), end=" ", file=sys.stderr, flush=True)
        if not (line := typed(patience)):
            print(file=sys.stderr)
            return None
        if (letter := line.strip().lower()[:1] or letters[0]) in letters:
            return letter


def typed(patience: float | None) -> str:
    """A line, with its end, if one comes within that many seconds."""
    return os.read(0, 4096).decode(errors="replace") if select.select([0], [], [], patience)[0] else ""


@contextlib.contextmanager
def meter() -> Iterator[Callable[[float, str], None]]:
    """A function that shows decibels and a word. The line is cleared afterwards."""

    def draw(text: str) -> None:
        if sys.stderr.isatty():
            print(f"\r{text}\x1b[K", end="\r", file=sys.stderr, flush=True)

    try:
        yield lambda decibels, word: draw(f"  {level_bar(decibels)}  {word}")
    finally:
        draw("")
