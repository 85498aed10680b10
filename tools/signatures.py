"""Rewrite the list of the kernels that are compiled ahead of their first call. Run it after changing a kernel."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import kwsd
from kwsd.audio import files
from kwsd.kernels import signatures
from kwsd.kernels.jit import Kernel, Types


def record_signatures(folder: Path) -> list[str]:
    """Enrol a keyword and listen for it. Return the signature of each kernel that this needs, in order, as JSON."""
    lines, original = list[str](), Kernel.compile

    def compile_and_record(self: Kernel, types: Types) -> Any:
        lines.append(json.dumps([f"{self.function.__module__}:{self.function.__name__}", *types]))
        return original(self, types)

    Kernel.compile = compile_and_record  # type: ignore[method-assign]
    takes = [folder / f"{speed}.wav" for speed in (135, 150, 165)]
    for take in takes:
        subprocess.run(["espeak-ng", "-v", "en-us", "-s", take.stem, "-w", take, "hey computer"], check=True)
    kwsd.add_keyword("word", takes, keywords=folder)
    stream = kwsd.load(folder).stream()
    for block in np.array_split(np.pad(files.read(takes[0], 10), 16000), 40):
        stream.feed(block)
    return list(dict.fromkeys(lines))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="only see whether it is up to date")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        lines = record_signatures(Path(folder))
    if not args.check:
        signatures.LIST.write_text("".join(f"{line}\n" for line in lines))
    elif set(lines) != set(signatures.LIST.read_text().splitlines()):
        sys.exit(f"{signatures.LIST.name} is out of date; run python -m tools.signatures")


if __name__ == "__main__":
    main()
