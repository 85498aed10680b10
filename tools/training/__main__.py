"""Rebuild models/ from the corpus's training split:  python -m tools.training WORK

Training needs the `train` extra, flite and npm, and downloads the Kokoro voices. A step whose result is already in WORK
is skipped, so the same command resumes a run that was cut short. To repeat a step, delete its file and those after it.
"""

import argparse
from pathlib import Path

import torch

from tools.corpus import add_corpus_argument, split_folder
from tools.jobs import add_jobs_argument
from tools.training.pipeline import all_steps
from tools.training.scheduler import run_steps
from tools.training.work import Work


def main() -> None:
    steps, parser = all_steps(), argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, metavar="WORK")
    parser.add_argument("steps", nargs="*", metavar="STEP", help="run only these steps, and those that they need")
    add_jobs_argument(parser, "steps that run at once")
    add_corpus_argument(parser, "train")
    args = parser.parse_args()
    if unknown := [name for name in args.steps if name not in steps]:
        parser.error(f"there is no step {unknown[0]!r}; the steps are {', '.join(steps)}")
    work = Work(split_folder(args, "train"), args.work)
    work.folder.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)  # The order of additions, and so the result, depends on the number of threads.
    torch.set_flush_denormal(True)
    run_steps(work, steps, args.steps or steps, args.jobs)


if __name__ == "__main__":
    main()
