"""Enrol the trials' keywords, scan their streams, and write every candidate to OUT/candidates.jsonl.

The keywords and the scans that are in OUT already are kept, so a run that was cut short resumes. Use a new OUT after
a change to kwsd, to the trials or to the recipe.
"""

import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from kwsd.evaluate.trials import Trials
from kwsd.recipes import registry
from tools.bench.common import exit_on_error, is_enrolled, new_parser, scan, try_enrol
from tools.jobs import add_jobs_argument


@dataclass(frozen=True)
class Worker:
    """The jobs of a run. Each leaves a file that appears only once it is complete."""

    trials: Path
    keywords: Path
    scans: Path
    recipe: str | None

    def enrol(self, name: str, keyword: dict[str, Any]) -> bool:
        takes = [self.trials / take for take in keyword["takes"]]
        return is_enrolled(self.keywords, name) or try_enrol(self.keywords, name, takes, self.recipe) is not None

    def scan(self, stream: dict[str, Any]) -> bytes:
        result = self.scans / f"{Path(stream['audio']).stem}.jsonl"
        if not result.exists():
            names = ",".join(name for name in stream["keywords"] if is_enrolled(self.keywords, name))
            flags = [f"--only={names}", "--candidates"]
            partial = result.with_suffix(".partial")
            partial.write_text(scan(self.keywords, self.trials / stream["audio"], flags) if names else "")
            partial.replace(result)
        return result.read_bytes()


@exit_on_error()
def main(argv: Sequence[str] | None = None) -> None:
    parser = new_parser("run", __doc__)
    parser.add_argument("trials", type=Path, metavar="TRIALS", help="the folder that tools.bench.trials wrote")
    parser.add_argument("out", type=Path, metavar="OUT", help="the folder for the keywords and the scans")
    add_jobs_argument(parser, "worker processes")
    parser.add_argument(
        "--recipe", metavar="R", help="enrol by a method other than the default; see docs/measurements/papers.md"
    )
    args = parser.parse_args(argv)
    if args.recipe:
        registry.recipe(args.recipe)  # An unknown name fails here, and not once for each keyword.
    trials = Trials(args.trials)
    worker = Worker(args.trials, args.out / "keywords", args.out / "scans", args.recipe)
    worker.scans.mkdir(parents=True, exist_ok=True)
    # The longest scans start first, so that the workers finish together.
    streams = sorted(trials.streams, key=lambda stream: -stream["hours"] * len(stream["keywords"]))
    # kwsd's matrix products are too small for threads. BLAS reads this variable as it loads, so workers are spawned.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with ProcessPoolExecutor(args.jobs, get_context("spawn")) as pool:
        enrolled = sum(pool.map(worker.enrol, trials.keywords, trials.keywords.values()))
        print(f"enrolled {enrolled} of {len(trials.keywords)}", flush=True)
        (args.out / "candidates.jsonl").write_bytes(b"".join(pool.map(worker.scan, streams)))


if __name__ == "__main__":
    main()
