"""Subsets of the trials, for measurements that would take too long on all of them."""

from collections.abc import Collection

from kwsd.evaluate.trials import Trials


def narrow(trials: Trials, names: Collection[str]) -> None:
    """Keep only these keywords, and the streams that are played to them."""
    trials.keywords = {name: keyword for name, keyword in trials.keywords.items() if name in names}
    streams = (s | {"keywords": [name for name in s["keywords"] if name in names]} for s in trials.streams)
    trials.streams = [stream for stream in streams if stream["keywords"]]


def crowd_phrases(trials: Trials) -> dict[str, str]:
    """Return the spelling of one keyword for each of the crowd's phrases."""
    crowd = {name: keyword for name, keyword in trials.keywords.items() if keyword["set"] == "crowd"}
    return {name: keyword["word"].replace("-", " ") for name, keyword in crowd.items() if name.endswith("-0")}
