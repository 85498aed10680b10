"""Measure the trials' English phrases as typed keywords:  python -m tools.measure.accuracy.typed TRIALS"""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"


from kwsd.enroll.build import build
from kwsd.evaluate.trials import Trials
from kwsd.events import Detection
from kwsd.recipes.pronounce import pronounce
from kwsd.spot.model import Model
from kwsd.store.keywords import Keyword
from tools.bench.score import miss_rows
from tools.tables import print_table


def typed_keywords(trials: Trials) -> dict[str, list[Model]]:
    """Add the typed keywords to the trials as sets of their own, and return their models."""
    texts: dict[str, str] = {}
    for stream in trials.streams:
        spoken = [trials.keywords[name] for name in stream["keywords"]]
        english = [k for k in spoken if k["set"] in ("crowd", "household") and k["word"] != "ey-ordenador"]
        typed = {f"typed {k['set']} {k['word']}": {"set": f"typed {k['set']}", "word": k["word"]} for k in english}
        texts |= {name: keyword["word"].replace("-", " ") for name, keyword in typed.items()}
        trials.keywords |= typed
        stream["keywords"] = list(typed)
    return {
        name: build(Keyword(name, "typed", pronunciations=tuple(pronounce(text)))).models
        for name, text in texts.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", type=Path)
    trials = Trials(parser.parse_args().trials)
    models, found = typed_keywords(trials), dict[str, Sequence[Detection]]()
    for stream in trials.streams:
        if listening := [model for name in stream["keywords"] for model in models.get(name, ())]:
            found |= trials.scan(stream["audio"], listening)
    print_table("typed", miss_rows(trials.outcomes(found)))


if __name__ == "__main__":
    main()
