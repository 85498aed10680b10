"""Rebuild models/ from the training split:  python -m tools.training CORPUS/train WORK

It needs the `train` extra and 11 GB in WORK. A step whose result is in WORK already is not done again.
"""

import argparse
from pathlib import Path

import torch

from tools.training.recipe import Recipe


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--second-stage", action="store_true", help="keep the first stage that is in models/")
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)  # the order of additions, and so the result, depends on it
    torch.set_flush_denormal(True)
    Recipe(args.corpus, args.work).run(first_stage=not args.second_stage)


if __name__ == "__main__":
    main()
