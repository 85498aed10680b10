"""The warnings that enrolment gives about bad takes."""

from dataclasses import replace

from kwsd.enroll.build import build
from kwsd.enroll.check.verdict import make_verdict
from kwsd.enroll.segment.takes import locate_by_energy
from kwsd.spot.detector import Detector
from kwsd.store.keywords import Keyword
from tests.sounds import heard, needs_corpus, recorded, say, spaced, takes_of


@needs_corpus
def test_a_verdict_is_not_good_unless_each_take_is_found_by_the_others(store):
    words = [locate_by_energy(clip).word for clip in recorded("keywords/crowd/anyone/smart-mirror", 3, 6)]
    cut_short = words[2][: len(words[2]) // 2]
    built = build(Keyword("mirror", "default", tuple(spaced(word) for word in (*words[:2], cut_short))))
    summary, warnings = make_verdict(built, store, ["c.wav"])
    assert "may work poorly" in summary
    assert any("take 3" in warning and "c.wav" in warning for warning in warnings)


def test_one_recording_three_times_enrols_with_a_warning(store):
    built = build(Keyword("word", "default", takes_of("hey computer")[:1] * 3))
    assert [warning.split(";")[0] for warning in make_verdict(built, store).warnings] == [
        "take 2 is the same recording as take 1",
        "take 3 is the same recording as take 1",
    ]
    assert heard(Detector(built.models), spaced(say("hey computer"))) == ["word"]


def test_a_take_whose_cut_is_doubtful_draws_a_warning(store):
    built = build(Keyword("word", "default", takes_of("hey computer")))
    assert make_verdict(built, store).warnings == []
    built.takes[1] = replace(built.takes[1], doubt=0.6)
    (warning,) = make_verdict(built, store).warnings
    assert "hides where the word starts or ends in take 2" in warning
