"""Evaluation on a folder of trials, which `tools.bench.trials` writes and documents."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from kwsd import progress
from kwsd.audio import files
from kwsd.enroll.build import build
from kwsd.enroll.segment.takes import MAX_TAKE_SECONDS
from kwsd.errors import KwsdError, counted
from kwsd.evaluate.measures import Outcomes
from kwsd.evaluate.scanning import scan_file
from kwsd.events import Detection
from kwsd.spot.detector import Detector
from kwsd.spot.model import Model
from kwsd.store.keywords import Keyword

CandidatesByFile = Mapping[str, Sequence[Detection]]  # candidates, by the name of the stream's file


class Trials:
    """The plan of a folder of trials: the keywords to enrol, the streams to scan, and where each word is spoken."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            plan = json.loads((folder / "plan.json").read_bytes())
            self.keywords, self.streams = dict(plan["keywords"]), list(plan["streams"])
        except (OSError, ValueError, KeyError, TypeError):
            raise KwsdError(
                f"{folder} has no readable plan.json; docs/measurements/accuracy.md says how to make trials"
            ) from None

    def keyword(self, name: str, recipe: str) -> Keyword:
        takes = (files.read(self.folder / take, MAX_TAKE_SECONDS) for take in self.keywords[name]["takes"])
        return Keyword(name, recipe, tuple(takes))

    def run(self, recipe: str, log: Callable[[str], None]) -> CandidatesByFile:
        log(f"Enrolling {counted(len(self.keywords), 'keyword')}")
        models = {name: build(self.keyword(name, recipe)).models for name in progress.track("enrolling", self.keywords)}
        found: dict[str, list[Detection]] = {}
        for stream in self.streams:
            log(f"Scanning {stream['audio']}")
            found |= self.scan(stream["audio"], [model for name in stream["keywords"] for model in models[name]])
        return found

    def scan(self, audio: str, models: Sequence[Model]) -> dict[str, list[Detection]]:
        return {Path(audio).name: list(scan_file(Detector(models).stream(near_misses=True), self.folder / audio))}

    def outcomes(self, found: CandidatesByFile) -> dict[str, Outcomes]:
        """Match the candidates to the spoken words, and return the outcomes of each set of keywords."""
        sets: dict[str, Outcomes] = defaultdict(Outcomes)
        for stream in self.streams:
            by_keyword = defaultdict(list)
            for detection in found.get(Path(stream["audio"]).name, ()):
                by_keyword[detection.keyword].append(detection)
            for name in filter(self.keywords.__contains__, stream["keywords"]):
                outcomes, own = sets[self.keywords[name]["set"]], self.keywords[name]["word"]
                if stream["condition"] == "background":
                    outcomes.add_background(name, stream["hours"], by_keyword[name])
                for word, slot_start, slot_end, _, end in stream["truth"]:
                    kind = "own" if word == own else "lookalike" if word == f"~{own}" else "other"
                    in_slot = [d for d in by_keyword[name] if slot_start <= d.time <= slot_end]
                    outcomes.add_trial(name, stream["condition"], kind, in_slot, end)
        return sets


def read_candidates(lines: Iterable[bytes]) -> CandidatesByFile:
    """Parse the output of `kwsd scan --json --candidates`."""
    found = defaultdict(list)
    for number, line in enumerate(lines, 1):
        try:
            row = json.loads(line)
            file, time, confidence = Path(row["file"]).name, float(row["time"]), float(row["confidence"])
            found[file].append(Detection(row["keyword"], confidence, time, time, time, row["accepted"]))
        except (ValueError, KeyError, TypeError):
            advice = "make the file with `kwsd scan --json --candidates`"
            raise KwsdError(f"line {number} is no candidate; {advice}") from None
    return found
