"""Measure the false alarms of a hundred keywords that nothing was fitted on, at the default sensitivity.

Each of fifty model-written phrases is enrolled twice: typed, and spoken by the three synthetic voices of
`near_phrases`. The keywords then hear the trials' background. So no phrase may be one that is said there. This needs
piper-tts and huggingface_hub. The keywords that are in OUT already are kept. The last line is JSON.
"""

import json
import statistics
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from kwsd.evaluate.trials import Trials
from tools.bench.common import enrol, exit_on_error, is_enrolled, new_parser, scan
from tools.bench.near_phrases import VOICES, synthesise, synthetic_path
from tools.tables import print_table

_PHRASES = Path(__file__).with_name("wake-phrases.txt")
_KINDS = "spoken", "typed"


def measure(trials: Trials, out: Path, phrases: Sequence[str]) -> dict[str, dict[str, float]]:
    keywords, said = out / "keywords", out / "said"
    synthesise(phrases, said, [1.0])
    for phrase in phrases:
        if not is_enrolled(keywords, f"typed {phrase}"):
            enrol(keywords, f"spoken {phrase}", [synthetic_path(said, phrase, n, 1.0) for n in range(len(VOICES))])
            enrol(keywords, f"typed {phrase}", text=phrase)
    streams = [stream for stream in trials.streams if stream["condition"] == "background"]
    lines = (
        line for s in streams for line in scan(keywords, trials.folder / s["audio"], ["--candidates"]).splitlines()
    )
    alarms = Counter(row["keyword"] for row in map(json.loads, lines) if row["accepted"])
    hours = sum(stream["hours"] for stream in streams)
    for name, count in alarms.most_common():
        print(f"{name:32}{count / hours:5.2f}")
    rates = {kind: [alarms[f"{kind} {phrase}"] / hours for phrase in phrases] for kind in _KINDS}
    return {kind: {"mean": round(statistics.fmean(r), 2), "worst": round(max(r), 2)} for kind, r in rates.items()}


@exit_on_error()
def main(argv: Sequence[str] | None = None) -> None:
    parser = new_parser("false_wakes", __doc__)
    parser.add_argument("trials", type=Path, metavar="TRIALS", help="the folder that tools.bench.trials wrote")
    parser.add_argument("out", type=Path, metavar="OUT", help="the folder for the keywords and the synthetic speech")
    args = parser.parse_args(argv)
    results = measure(Trials(args.trials), args.out, _PHRASES.read_text().splitlines())
    rows = ([kind, *(f"{rate:.2f}" for rate in rates.values())] for kind, rates in results.items())
    print_table("false-wakes", [["False wakes an hour", "Mean", "The worst keyword"], *rows])
    print(json.dumps(results))


if __name__ == "__main__":
    main()
