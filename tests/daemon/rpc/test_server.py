"""The socket server's limits, and clients that misbehave."""

import contextlib
import json
import shutil
import socket

import numpy as np
import pytest

from tests.programs import Peer, eventually, refusal, run
from tests.sounds import ROOT, say, spaced


def test_garbage_and_floods_are_refused(daemon):
    client = Peer(daemon.path)
    client.socket.sendall(b"\xff\xfe what\n")
    assert "JSON object" in client.read()["message"]
    assert client.ask("status")["clients"] == 2
    for flood, limit in ((b"x" * 5000, "4096 bytes"), (b'{"request": "stop_audio"}\n' * 300, "requests a second")):
        client = Peer(daemon.path)
        client.socket.sendall(flood)
        client.to_the_end()
        assert limit in client.seen[-1]["message"]


def test_200_clients_and_those_that_never_read_leave_the_events_whole(daemon):
    readers, non_reading = [Peer(daemon.path) for _ in range(200)], [Peer(daemon.path) for _ in range(50)]
    for peer in non_reading:
        peer.socket.sendall(b'{"request": "audio"}\n{"request": "monitor"}\n{"half a line')
    extra = [Peer(daemon.path) for _ in range(6)]
    assert "limit of 256 clients" in extra[-1].hello["message"]
    for command in (["status"], ["sensitivity", "0.4"]):
        assert "limit of 256 clients" in refusal("kwsd", *command)
    assert not list(daemon.path.parent.rglob("settings.json"))
    daemon.feed(np.tile(spaced(say("hey computer")), 20))
    assert daemon.finish() == ["hey computer"] * 20
    for peer in readers:
        assert peer.to_the_end() == ["hey computer"] * 20


def test_a_client_whose_queue_fills_is_dropped(daemon):
    non_reading = Peer(daemon.path)
    # Each error repeats the unknown field, escaped to six times its size.
    with contextlib.suppress(OSError):
        non_reading.socket.sendall(('{"request": "status", "' + "é" * 2000 + '": 1}\n').encode() * 90)
    eventually(lambda: daemon.peer.ask("status")["clients"] == 1)
    assert "does not read" in daemon.log


def test_a_client_that_has_stopped_writing_still_gets_events(daemon):
    half_closed = Peer(daemon.path)
    half_closed.socket.shutdown(socket.SHUT_WR)
    daemon.feed(spaced(say("good morning")))
    assert half_closed.expect("detection")["keyword"] == "good morning"
    half_closed.close()
    eventually(lambda: daemon.peer.ask("status")["clients"] == 1)


@pytest.mark.skipif(not shutil.which("socat"), reason="needs socat, which tools/test installs")
def test_the_socat_one_liner(daemon):
    (line,) = (line for line in (ROOT / "docs/reference/socket.md").read_text().splitlines() if "| socat" in line)
    assert json.loads(run("sh", "-c", line).stdout.splitlines()[1])["state"] == "listening"
