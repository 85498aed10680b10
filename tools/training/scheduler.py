"""Runs steps that depend on each other, each in a process of its own, and skips those whose results exist."""

import multiprocessing
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from multiprocessing.connection import wait
from typing import Any, NamedTuple

from tools.training.work import Work


class Step(NamedTuple):
    """A function whose result is saved under the step's name, and the names of the steps that must come first."""

    run: Callable[[Work], object]
    needs: Sequence[str] = ()


def run_steps(work: Work, steps: Mapping[str, Step], targets: Iterable[str], jobs: int) -> None:
    """Run the targets and all that they need. Of the steps that are ready, the earliest in `steps` starts first."""
    wanted = _missing(work, steps, targets)
    waiting, running = [name for name in steps if name in wanted], dict[Any, tuple[str, Any]]()
    while waiting or running:
        ready = [name for name in waiting if all(map(work.has, steps[name].needs))]
        for name in ready[: jobs - len(running)]:
            work.preload()
            # A new process reads from models/ what the earlier steps have put there.
            process = multiprocessing.get_context("fork").Process(target=run_step, args=(work, name, steps[name]))
            process.start()
            waiting.remove(name)
            running[process.sentinel] = name, process
        for sentinel in wait(list(running)):
            name, process = running.pop(sentinel)
            process.join()
            if not work.has(name):
                raise SystemExit(f"the step {name} failed; the same command resumes from it")


def run_step(work: Work, name: str, step: Step) -> None:
    began = time.process_time()
    work.save(name, step.run(work))
    print(f"{name}: {(time.process_time() - began) / 60:.1f} min of CPU", flush=True)


def _missing(work: Work, steps: Mapping[str, Step], names: Iterable[str]) -> set[str]:
    missing = {name for name in names if not work.has(name)}
    return missing.union(*(_missing(work, steps, steps[name].needs) for name in missing))
