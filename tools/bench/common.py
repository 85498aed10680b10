"""What the benchmarks share: their command line, the listing of the corpus, enrolment and scanning."""

import argparse
import contextlib
import importlib
import io
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

import kwsd
from kwsd.cli import scan as scan_command
from kwsd.enroll import editing, recordings
from kwsd.enroll.check.verdict import Verdict
from kwsd.errors import KwsdError
from kwsd.kernels.arrays import Floats
from kwsd.recipes.pronounce import pronounce
from kwsd.spot.detector import Stream
from kwsd.store.keywords import Store
from kwsd.store.settings.config import load_config
from tools.corpus import add_corpus_argument

ENROLMENT_TAKES = 3  # Every benchmark enrols a keyword from this many takes.


def new_parser(name: str, description: str | None) -> argparse.ArgumentParser:
    return argparse.ArgumentParser(
        f"python -m tools.bench.{name}", description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )


def corpus_parser(name: str, description: str | None, out_help: str) -> argparse.ArgumentParser:
    """Return the parser of a benchmark that reads the corpus's dev split and writes to a folder."""
    parser = new_parser(name, description)
    parser.add_argument("out", type=Path, metavar="OUT", help=out_help)
    add_corpus_argument(parser, "dev")
    return parser


@contextlib.contextmanager
def exit_on_error() -> Iterator[None]:
    """Turn an error that the user can correct into a message with no traceback."""
    try:
        yield
    except (KwsdError, OSError) as error:
        sys.exit(f"error: {error}")


def import_optional(module: str, package: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise KwsdError(f"this benchmark needs {package} ({error}); pip install {package}") from None


def find(folder: Path, pattern: str = "*", at_least: int = 1) -> list[Path]:
    """Return the matching paths in the corpus, sorted, so that a seed always selects the same recordings."""
    paths = sorted(path for path in folder.glob(pattern) if not path.name.startswith("."))
    if len(paths) < at_least:
        raise KwsdError(
            f"{folder / pattern} matches {len(paths)}, and must match {at_least} or more; "
            "see docs/measurements/corpus.md"
        )
    return paths


def enrol(
    folder: Path, name: str, takes: Sequence[Path] = (), *, text: str | None = None, recipe: str | None = None
) -> Verdict:
    """Enrol a keyword into `folder`, in place of any that an earlier run left. Raise `KwsdError` if it is refused.

    The keyword is built in an empty folder, which spares the check for collisions with the other keywords.
    """
    folder.mkdir(parents=True, exist_ok=True)
    Store(folder).path(name).unlink(missing_ok=True)
    pronunciations = () if text is None else pronounce(text)
    data = editing.EnrolmentData(recordings.takes(takes), (), text, pronunciations, recipe)
    with tempfile.TemporaryDirectory(dir=folder) as empty:
        verdict = editing.enrol(load_config(keywords=Path(empty)), name, data)
        Store(Path(empty)).path(name).replace(Store(folder).path(name))
    return verdict


def try_enrol(folder: Path, name: str, takes: Sequence[Path], recipe: str | None = None) -> Verdict | None:
    """Enrol a keyword, or report its refusal and return None. The benchmarks count its calls as missed."""
    try:
        return enrol(folder, name, takes, recipe=recipe)
    except KwsdError as error:
        print(f"refused {name}: {error}", file=sys.stderr)
        return None


def is_enrolled(folder: Path, name: str) -> bool:
    return Store(folder).path(name).exists()


def detect(stream: Stream, samples: Floats) -> list[kwsd.Detection]:
    """Return the detections in a whole clip."""
    return stream.feed(samples) + stream.finish()


def scan(keywords: Path, audio: Path, flags: Sequence[str] = ()) -> str:
    """Run `kwsd scan --json` in this process, which loads the networks only once, and return its output."""
    parser = argparse.ArgumentParser("kwsd")
    scan_command.register(parser.add_subparsers())
    args = parser.parse_args(["scan", f"--keywords={keywords}", "--json", *flags, "--", str(audio)])
    with contextlib.redirect_stdout(io.StringIO()) as output:
        if scan_command.scan(args):
            raise KwsdError(f"the scan of {audio} failed")
    return output.getvalue()


def percent(flags: ArrayLike) -> float:
    """Return the percentage of the flags that are true."""
    return float(100 * np.mean(np.asarray(flags)))
