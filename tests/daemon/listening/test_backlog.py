"""On a machine that is too slow, the daemon sheds work, says so, and never falls ever further behind."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from kwsd.audio.ring import RingBuffer
from kwsd.audio.source import Block, Source
from kwsd.daemon.listening.backlog import SHEDDING, Backlog
from kwsd.daemon.listening.listener import Listener
from kwsd.daemon.listening.mute import PersistentMute
from kwsd.daemon.listening.source_stream import SourceStream
from kwsd.kernels.arrays import RATE
from kwsd.spot.detector import Detector
from kwsd.spot.verify.second_stage import SecondStage
from tests.sounds import hiss, say, spaced


@given(st.floats(0, 0.95))
def test_a_machine_that_keeps_up_sheds_nothing_even_after_one_long_stall(load):
    backlog = Backlog("test")
    for elapsed in [30, *[0.08 * load] * 500, 30]:
        backlog.add(0.08, elapsed)
        assert not backlog.shedding


@given(st.floats(1.2, 5))
def test_skipping_audio_bounds_the_lag_and_shedding_ends_a_minute_after_the_overload(load):
    backlog, lag = Backlog("test"), 0
    for _ in range(2000):
        elapsed = 0 if backlog.overflowing else 0.08 * load
        backlog.add(0.08, elapsed)
        lag = max(lag + elapsed - 0.08, 0)
        assert lag < 2.5
    assert backlog.shedding
    for seconds, shedding in (50, True), (15, False):
        for _ in range(seconds):
            backlog.add(1, 0.1)
        assert backlog.shedding == shedding


def test_shedding_spares_the_verifier_doubtful_peaks_and_keeps_a_clear_call(built, monkeypatch):
    def heard_and_verified(phrase, shedding):
        samples, buffer = spaced(say(phrase)), RingBuffer(30 * RATE)
        buffer.write(samples[:, None])
        stream = SourceStream(buffer, detector)
        stream.shedding = shedding
        verified.clear()
        return len(stream.feed(samples, detector)), bool(verified)

    detector, verified, encode = Detector(built["hey computer"].models), [], SecondStage.encode
    monkeypatch.setattr(SecondStage, "encode", lambda *args: verified.append(1) or encode(*args))
    assert heard_and_verified("hey computer", True) == (1, True)
    doubtful = [
        p for p in ("a commotion", "hey come here", "they compare", "recruiter") if heard_and_verified(p, False)[1]
    ]
    assert any(heard_and_verified(phrase, True) == (0, False) for phrase in doubtful)


def test_the_status_says_so_of_a_slow_microphone_and_not_of_a_recording(built, home, monkeypatch):
    class Noise(Source):
        name, blocks = "noise", 5

        def read(self, batch_seconds=0.0):
            self.blocks -= 1
            return Block(hiss(0.08)) if self.blocks >= 0 else None

    clock = iter(np.arange(1000.0))  # A second passes whenever the listener looks.
    monkeypatch.setattr("kwsd.daemon.listening.listener.time", type("Time", (), {"monotonic": clock.__next__}))
    for Noise.live in True, False:
        listener = Listener(Noise(), Detector(built["hey computer"].models), print, PersistentMute(home / "socket"))
        listener.run()
        assert listener.problems == [SHEDDING] * Noise.live
