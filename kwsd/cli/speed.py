"""`kwsd doctor --speed`, which times both stages and reports whether this machine keeps up."""

from collections.abc import Iterator

from kwsd import progress
from kwsd.cli.support.output import CheckResult
from kwsd.evaluate import machine
from kwsd.evaluate.machine import CANDIDATE_SECONDS, Cost
from kwsd.kernels import precompile
from kwsd.spot.verify.budget import BUDGET_RATE
from kwsd.store import moonshine

# These limits were set by hand.
_MAX_LOAD = 0.9  # Detection may take this fraction of real time. The rest is for capture and for clients.
_NOTICEABLE_DELAY_SECONDS = 0.3
_MAX_ELAPSED_TO_CPU_RATIO = 1.5  # A higher ratio means that other programs are competing for the processor.

_MACHINE_ADVICE = "stop other programs, and check the cooling and the power supply"
_LOAD_ADVICE = (
    "fewer keywords or a lower `kwsd sensitivity` make fewer candidates, and after `pip uninstall moonshine-voice` "
    "kwsd listens with its first stage alone, which misses more"
)


def measure() -> Iterator[CheckResult]:
    with progress.task("loading the models"):
        precompile.finish()  # Otherwise other processes would still be compiling during the timing.
        work = machine.Workload()
    yield from assess(machine.first_stage(work), machine.second_stage(work) if work.has_second_stage else None)


def assess(first_stage: Cost, candidate: Cost | None) -> Iterator[CheckResult]:
    """Assess the cost of one second of audio in the first stage, and of one candidate in the verifier."""
    share = f"the first stage takes {100 * first_stage.cpu:.1f} % of a core, for one keyword in sound with no pause"
    if first_stage.elapsed > _MAX_LOAD:
        yield CheckResult("FAIL", "listening", f"{share}, and falls behind; {_MACHINE_ADVICE}, or use a faster machine")
    else:
        yield CheckResult("ok", "listening", share)
    if not candidate:
        yield CheckResult("FAIL", "verifier", f"not measured: {moonshine.problem()}")
        return

    milliseconds = 1000 * candidate.elapsed
    wait = f"a candidate of {CANDIDATE_SECONDS:g} s takes {milliseconds:.0f} ms, by which a detection comes later"
    yield CheckResult("note" if candidate.elapsed > _NOTICEABLE_DELAY_SECONDS else "ok", "verifier", wait)
    if candidate.elapsed > _MAX_ELAPSED_TO_CPU_RATIO * candidate.cpu:
        alone = f"of that time it had the processor for {1000 * candidate.cpu:.0f} ms"
        yield CheckResult("note", "load", f"other programs are slowing it: {alone}")

    busy = first_stage.elapsed + candidate.elapsed / CANDIDATE_SECONDS * BUDGET_RATE
    budget = f"at its full budget, {BUDGET_RATE:g} s of candidates a second"
    worst = f"{budget}, both stages need {100 * busy:.0f} % of the time"
    if busy > _MAX_LOAD:
        lost = "so in talk that is much like a keyword, kwsd will listen only for clear calls"
        advice = f"{_MACHINE_ADVICE}; {_LOAD_ADVICE}"
        yield CheckResult("FAIL", "at worst", f"the verifier does not keep up: {worst}, {lost}; {advice}")
    else:
        yield CheckResult("ok", "at worst", f"the verifier keeps up: {worst}")
