"""The accuracy benchmarks, on a tiny corpus in a synthetic voice."""

import json
import shutil

import numpy as np
import pytest

from kwsd.audio.convert import rms
from kwsd.errors import KwsdError
from kwsd.kernels.arrays import RATE
from tests.sounds import hiss, say, spaced, takes_of, write
from tools.bench import common, damage, microphones, mixing, near_phrases, recorded, run, score, situations, trials


@pytest.fixture
def corpus(home, monkeypatch):
    """A corpus with one keyword, which KWSD_CORPUS names. The fixture's value is its dev split."""
    split = home / "corpus/dev"
    write(split / "keywords/commands/voice/morning", *takes_of("good morning"), spaced(say("good morning"), gap=0.4))
    write(split / "lookalikes/morning", say("fish and chips"))
    write(split / "speech/readers", say("there is nothing of interest in all this talk"))
    write(split / "noise", hiss(2, 0.1))
    write(split / "sounds", hiss(1, 0.1))
    write(split / "rooms", hiss(0.1, 0.1) * np.geomspace(1, 1e-3, RATE // 10))
    monkeypatch.setenv("KWSD_CORPUS", str(split.parent))
    return split


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_trials_are_seeded_and_say_where_each_word_is(corpus, home):
    trials.main([str(home / "a")])
    trials.main([str(home / "b"), "--corpus", str(corpus.parent)])
    assert contents(home / "a") == contents(home / "b")
    plan = json.loads((home / "a/plan.json").read_text())
    assert [stream["condition"] for stream in plan["streams"]] == [*mixing.CONDITIONS, "background", "background"]
    quiet = plan["streams"][0]
    samples = mixing.read(home / "a" / quiet["audio"])
    assert sorted(row[0] for row in quiet["truth"]) == ["morning", "~morning"]
    for _, slot_start, slot_end, start, end in quiet["truth"]:
        assert slot_start <= start < end < slot_end
        assert rms(samples[int(start * RATE) : int(end * RATE)]) == pytest.approx(mixing.SPEECH_RMS, rel=0.2)


def test_a_run_is_scored_and_resumes(corpus, home, capsys):
    folder, out = str(home / "trials"), home / "out"
    trials.main([folder])
    run.main([folder, str(out), "--jobs", "1"])
    assert "enrolled 1 of 1" in capsys.readouterr().out
    score.main([folder, str(out / "candidates.jsonl"), "--json"])
    row = json.loads(capsys.readouterr().out)["commands"]
    assert (list(row), row["quiet"]) == ([*mixing.CONDITIONS, "mean"], 0)

    # The finished keyword and scans are not made again, so their inputs can go.
    before = (out / "candidates.jsonl").read_bytes()
    for path in "takes", "streams":
        shutil.rmtree(home / "trials" / path)
    run.main([folder, str(out), "--jobs", "1"])
    assert (out / "candidates.jsonl").read_bytes() == before


def test_the_score_is_the_miss_rate_at_the_allowed_false_alarms(home, capsys):
    def stream(condition, hours, truth):
        return {"audio": condition, "condition": condition, "hours": hours, "keywords": ["k"], "truth": truth}

    def scored(*candidates):
        rows = [{"file": f, "keyword": "k", "time": t, "confidence": c, "accepted": False} for f, t, c in candidates]
        (home / "candidates").write_text("\n".join(map(json.dumps, rows)))
        score.main([str(home), str(home / "candidates"), "--json"])
        return json.loads(capsys.readouterr().out)["set"]

    truth = [["word", 0, 2, 0, 1], ["word", 3, 5, 3, 4]]
    streams = [stream("quiet", 0, truth), stream("far", 0, truth), stream("background", 2, [])]
    plan = {"keywords": {"k": {"set": "set", "word": "word"}}, "streams": streams}
    (home / "plan.json").write_text(json.dumps(plan))
    alarms = ("background", 1, 0.9), ("background", 9, 0.5)  # Two hours allow one, so the threshold is 0.5.
    assert scored(*alarms, ("quiet", 1, 0.6), ("quiet", 4, 0.5)) == {"quiet": 50, "far": 100, "mean": 75}
    with pytest.raises(SystemExit, match="negative"):
        scored(("quiet", 1, -3))


@pytest.mark.parametrize("tool", [trials, damage, microphones, near_phrases, recorded, situations])
def test_a_missing_or_empty_corpus_is_explained(tool, home, monkeypatch):
    monkeypatch.delenv("KWSD_CORPUS", raising=False)
    with pytest.raises(SystemExit, match="KWSD_CORPUS"):
        tool.main([str(home / "out")])
    with pytest.raises(SystemExit, match="no folder"):
        tool.main([str(home / "out"), "--corpus", str(home)])
    (home / "dev").mkdir()
    with pytest.raises(SystemExit, match=r"docs/measurements/corpus\.md"):
        tool.main([str(home / "out"), "--corpus", str(home)])


def test_an_unknown_set_or_too_few_takes_are_explained(corpus, home):
    (corpus / "keywords/commands").rename(corpus / "keywords/crowd")
    with pytest.raises(SystemExit, match="matches 4, and must match 13"):
        trials.main([str(home / "out")])
    (corpus / "keywords/crowd").rename(corpus / "keywords/mine")
    with pytest.raises(SystemExit, match="not a known set"):
        trials.main([str(home / "out")])


def test_a_refused_keyword_leaves_none_from_an_earlier_run(enrolled, home):
    assert common.try_enrol(enrolled.folder, "good morning", write(home, *[np.zeros(RATE)] * 3)) is None
    assert enrolled.names() == ["hey computer"]


def test_the_speech_span_ignores_hum_and_clicks():
    samples = 0.05 * np.sin(2 * np.pi * 50 * np.arange(3 * RATE) / RATE) + hiss(3)
    samples[RATE // 4] = 1
    samples[RATE : 2 * RATE] += hiss(1, 0.05)
    assert mixing.speech_span(samples) == pytest.approx((RATE, 2 * RATE), abs=RATE // 40)


def test_the_noise_gate_passes_the_call_and_its_hold():
    samples = hiss(6)
    samples[4 * RATE : 5 * RATE] *= 10
    passed = np.flatnonzero(damage.noise_gate(samples))
    assert (passed[0] / RATE, passed[-1] / RATE) == pytest.approx((4, 5.08), abs=1e-3)


def test_the_equal_error_rate():
    assert recorded.equal_error_percent(np.array([0.9, 0.8, 0.7, 0.2]), np.array([0.75, 0.3, 0.1, 0.1])) == 25


def test_lists_of_near_phrases(home):
    assert all(len(entry.near_phrases) == 6 for entry in near_phrases.read_phrases(near_phrases.DEFAULT_PHRASES))
    (home / "list.tsv").write_text("crowd/anyone/jarvis jarvis travis\n")
    with pytest.raises(KwsdError, match="tabs"):
        near_phrases.read_phrases(home / "list.tsv")
