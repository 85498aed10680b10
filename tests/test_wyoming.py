"""The Wyoming service, through the wyoming package's own client, on loopback."""

import asyncio
import socket

import numpy as np
import pytest
import soxr
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncTcpClient
from wyoming.info import Describe, Info
from wyoming.wake import Detect

from kwsd.daemon import wyoming
from kwsd.kernels.arrays import RATE
from tests.programs import PATIENCE, refusal
from tests.sounds import say, spaced


@pytest.fixture
def port(enrolled, start_daemon):
    with socket.create_server(("127.0.0.1", 0)) as free:
        number = free.getsockname()[1]
    start_daemon("--input", "none", "--wyoming", f"tcp://127.0.0.1:{number}")
    return number


def converse(*conversations):
    async def together():
        async with asyncio.timeout(PATIENCE):
            return await asyncio.gather(*conversations)

    return asyncio.run(together())


async def speak(client, samples, rate=RATE, width=2, channels=1):
    integers = (soxr.resample(samples, RATE, rate) * 2.0 ** (8 * width - 1)).astype(f"<i{width}")
    data = np.repeat(integers, channels).tobytes()
    await client.write_event(AudioStart(rate, width, channels).event())
    for at in range(0, len(data), 2047):  # which splits samples
        await client.write_event(AudioChunk(rate, width, channels, data[at : at + 2047]).event())


def test_eight_home_assistant_conversations_at_once(port):
    samples = spaced(say("hey computer"), say("good morning"))

    async def home_assistant(names):
        async with AsyncTcpClient("127.0.0.1", port) as client:
            await client.write_event(Detect(names).event())
            await speak(client, samples)
            return (await client.read_event()).data["name"]

    wishes = [None, ["good morning"]] * 4
    assert converse(*map(home_assistant, wishes)) == ["hey computer", "good morning"] * 4


def test_a_satellite_keeps_one_connection(port):
    word = spaced(say("hey computer"))

    async def satellite():
        async with AsyncTcpClient("127.0.0.1", port) as client:
            await speak(client, word[: round(1.5 * RATE)])
            await client.write_event(Describe().event())
            info = Info.from_event(await client.read_event())
            await speak(client, word[round(1.5 * RATE) :])  # a new start forgets the first half
            await client.write_event(AudioStop().event())
            answers = [(await client.read_event()).type]
            for form in ((48000, 4, 2), (22050, 2, 1)):
                await speak(client, word, *form)
                await client.write_event(AudioStop().event())
                answers.append((await client.read_event()).data["name"])
            return info, answers

    ((info, answers),) = converse(satellite())
    assert answers == ["not-detected", "hey computer", "hey computer"]
    assert info.satellite is None
    assert [(model.name, model.installed) for model in info.wake[0].models] == [
        ("good morning", True),
        ("hey computer", True),
    ]


def test_malformed_and_oversized_messages_are_refused(port):
    for line in (
        b"garbage",
        b"[]",
        b'{"type": "audio-chunk", "payload_length": 999999999}',
        b'{"type": "audio-chunk", "data": {"rate": 1, "width": 2, "channels": 1}}',
        b'{"type": "audio-chunk", "data": {"rate": "fast"}}',
        b'{"type": "detect", "data": {"names": 3}}',
    ):
        with socket.create_connection(("127.0.0.1", port), PATIENCE) as connection:
            connection.sendall(line + b"\n")
            assert b'"type": "error"' in connection.recv(4096), line


def test_it_binds_only_where_it_is_told(enrolled):
    assert "tcp://HOST:PORT" in refusal("kwsd", "run", "--input", "none", "--wyoming", "tcp://:10400")
    assert "add --wyoming" in refusal("kwsd", "run", "--input", "none")


def test_zeroconf_announces_the_bound_address(monkeypatch):
    announced = []

    class Recorder:
        """In place of multicast, which would leave the machine."""

        async def async_register_service(self, info):
            announced.append((info.type, info.parsed_addresses(), info.port))

    monkeypatch.setattr("wyoming.zeroconf.AsyncZeroconf", Recorder)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        asyncio.run(wyoming.announce(listener))
        assert announced == [("_wyoming._tcp.local.", ["127.0.0.1"], listener.getsockname()[1])]
