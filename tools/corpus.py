"""Where the tools find the corpus (docs/measurements/corpus.md): `--corpus`, or else KWSD_CORPUS."""

import argparse
import os
import sys
from pathlib import Path


def add_corpus_argument(parser: argparse.ArgumentParser, split: str) -> None:
    """Add the optional `--corpus DIR` to a tool that reads `split`, which is "dev" or "train"."""
    parser.add_argument(
        "--corpus",
        type=Path,
        metavar="DIR",
        default=os.environ.get("KWSD_CORPUS") or None,
        help=f"the corpus's root, which holds {split}/ (default: $KWSD_CORPUS; see docs/measurements/corpus.md)",
    )


def split_folder(args: argparse.Namespace, split: str) -> Path:
    """Return the corpus's folder for `split`, or exit with a message that says what is missing."""
    if args.corpus is None:
        sys.exit(
            "error: name the corpus with --corpus DIR or KWSD_CORPUS; docs/measurements/corpus.md says how to make one"
        )
    folder = Path(args.corpus, split)
    if not folder.is_dir():
        sys.exit(f"error: there is no folder {folder}; name the corpus's root, which holds {split}/")
    return folder
