"""The measurements behind the manual's tables: the command of each, and what must have run before it."""

from typing import NamedTuple


class Measurement(NamedTuple):
    """`command` is a module and its arguments, in which WORK stands for the run's folder."""

    command: str
    needs: tuple[str, ...] = ()
    is_timed: bool = False  # Nothing else may run beside it.


_TRIALS, _RUN = ("trials",), ("run",)
_PICTURE = "docs/images"

MEASUREMENTS = {
    "trials": Measurement("tools.bench.trials WORK/trials"),
    "run": Measurement("tools.bench.run WORK/trials WORK/run", _TRIALS),
    "score": Measurement("tools.bench.score WORK/trials WORK/run/candidates.jsonl --tables", _RUN),
    "recipes": Measurement("tools.measure.papers.compare WORK/trials WORK/recipes", _TRIALS),
    "peers": Measurement(f"tools.measure.peers.det_curves WORK/trials WORK/peers {_PICTURE}/peers.png", _TRIALS),
    "false-wakes": Measurement("tools.bench.false_wakes WORK/trials WORK/false-wakes", _TRIALS),
    "near-phrases": Measurement("tools.bench.near_phrases WORK/near-phrases"),
    "situations": Measurement("tools.bench.situations WORK/situations"),
    "recorded": Measurement("tools.bench.recorded WORK/recorded"),
    "damage": Measurement("tools.bench.damage WORK/damage"),
    "microphones": Measurement("tools.bench.microphones WORK/microphones"),
    "arrays": Measurement("tools.measure.accuracy.microphones harm WORK/microphones", ("microphones",)),
    "array-false-wakes": Measurement(
        "tools.measure.accuracy.microphones false-alarms WORK/run/keywords --speech readers --every 3", _RUN
    ),
    "typed": Measurement("tools.measure.accuracy.typed WORK/trials", _TRIALS),
    "personalisation": Measurement("tools.measure.accuracy.personalisation WORK/trials", _TRIALS),
    "enrolment": Measurement("tools.measure.accuracy.enrolment WORK/enrolment"),
    "echo": Measurement("tools.measure.accuracy.echo WORK/echo"),
    "stop-word": Measurement("tools.measure.satellite.stop_word WORK/stop-word"),
    "nearest": Measurement("tools.measure.satellite.nearest WORK/nearest"),
    "detection-plot": Measurement(
        f"tools.measure.accuracy.detection_plot WORK/trials {_PICTURE}/detection.png", _TRIALS
    ),
    "vasilache": Measurement("tools.measure.papers.vasilache WORK/trials", _TRIALS),
    "choices": Measurement("tools.measure.papers.choices WORK/trials", _TRIALS),
    "posteriors": Measurement("tools.measure.papers.posteriors WORK/trials WORK/posteriors", _TRIALS),
    "pi": Measurement("tools.checks.pi --folder WORK/aarch64"),
    "cpu": Measurement("tools.measure.speed.resources WORK/trials", _TRIALS, is_timed=True),
    "array-cpu": Measurement(
        "tools.measure.accuracy.microphones cpu WORK/microphones", ("microphones",), is_timed=True
    ),
    "delay": Measurement("tools.measure.speed.delay WORK/trials WORK/run/keywords", _RUN, is_timed=True),
    "start": Measurement("tools.measure.speed.first_start WORK/trials", _TRIALS, is_timed=True),
    "small-machine": Measurement(
        "tools.measure.speed.small_machine WORK/trials WORK/run/keywords", _RUN, is_timed=True
    ),
}
