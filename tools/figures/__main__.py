"""Measure the manual's figures, and write its tables:  python -m tools.figures WORK [NAME...]

Each measurement's output is kept as WORK/NAME.txt, and one that has its file is not run again. So the same command
resumes, and a changed kwsd needs a new WORK. CONTRIBUTING.md says what to install.
"""

import argparse
import os
import subprocess
import sys
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from kwsd.locks import locked
from tools.corpus import add_corpus_argument, split_folder
from tools.figures.headline import headline
from tools.figures.measurements import MEASUREMENTS
from tools.jobs import add_jobs_argument
from tools.tables import find_tables, replace_tables

ROOT = Path(__file__).parents[2]


def pages() -> list[Path]:
    return [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def measure(name: str, work: Path) -> bool:
    """Run a measurement and those that it needs, unless they have run. Return whether all succeeded."""
    measurement, result, log = MEASUREMENTS[name], work / f"{name}.txt", work / f"{name}.log"
    with locked(work / f"{name}.lock"):
        if not result.exists() and all(measure(needed, work) for needed in measurement.needs):
            command = [sys.executable, "-m", *(word.replace("WORK", str(work)) for word in measurement.command.split())]
            print(f"measuring {name}", file=sys.stderr, flush=True)
            with log.open("w") as output:
                failed = subprocess.call(command, cwd=ROOT, stdout=output, stderr=subprocess.STDOUT)
            if failed:
                print(f"{name} failed; see {log}", file=sys.stderr, flush=True)
            else:
                log.replace(result)
    return result.exists()


def write_tables(results: Iterable[Path]) -> None:
    tables = {name: rows for result in results for name, rows in find_tables(result.read_text()).items()}
    if {"peers", "cpu"} <= tables.keys():
        tables["headline"] = headline(tables["peers"], tables["cpu"])
    for page in pages():
        if (text := replace_tables(page.read_text(), tables)) != page.read_text():
            page.write_text(text)
            print(f"wrote {page.relative_to(ROOT)}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, metavar="WORK")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"only these: {', '.join(MEASUREMENTS)}")
    add_jobs_argument(parser, "measurements that run at once")
    add_corpus_argument(parser, "dev")
    args = parser.parse_intermixed_args()
    if unknown := [name for name in args.names if name not in MEASUREMENTS]:
        parser.error(f"there is no measurement {unknown[0]!r}")
    os.environ["KWSD_CORPUS"] = str(split_folder(args, "dev").parent.absolute())
    work, names = args.work.absolute(), args.names or list(MEASUREMENTS)
    work.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(args.jobs) as pool:
        done = list(pool.map(lambda name: measure(name, work), [n for n in names if not MEASUREMENTS[n].is_timed]))
    done += [measure(name, work) for name in names if MEASUREMENTS[name].is_timed]
    write_tables(work.glob("*.txt"))
    return int(not all(done))


if __name__ == "__main__":
    sys.exit(main())
