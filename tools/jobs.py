"""The flag by which a tool is told how many processes to run at once."""

import argparse


def add_jobs_argument(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument("--jobs", type=_count, default=2, metavar="N", help=f"{what} (default: 2)")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError("needs a number of processes, from 1 up")
    return int(text)
