"""The Wyoming service, through the wyoming package's own client, on loopback."""

import asyncio
import contextlib
import socket
import time

import numpy as np
import pytest
import soxr
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncTcpClient
from wyoming.info import Describe, Info
from wyoming.ping import Ping
from wyoming.wake import Detect

from kwsd.audio.convert import to_pcm
from kwsd.daemon.wyoming import connections
from kwsd.kernels.arrays import RATE
from tests.programs import TIMEOUT, Peer, customised, eventually, refusal
from tests.sounds import say, spaced


@pytest.fixture
def port(enrolled, start_daemon):
    with socket.create_server(("127.0.0.1", 0)) as free:
        number = free.getsockname()[1]
    start_daemon("--input", "none", "--wyoming", f"tcp://127.0.0.1:{number}")
    return number


def run_clients(*clients):
    async def together():
        async with asyncio.timeout(TIMEOUT):
            return await asyncio.gather(*clients)

    return asyncio.run(together())


async def send_audio(client, samples, rate=RATE, width=2, channels=1):
    integers = (soxr.resample(samples, RATE, rate) * 2.0 ** (8 * width - 1)).astype(f"<i{width}")
    data = np.repeat(integers, channels).tobytes()
    await client.write_event(AudioStart(rate, width, channels).event())
    for at in range(0, len(data), 2047):  # The odd size splits samples across chunks.
        await client.write_event(AudioChunk(rate, width, channels, data[at : at + 2047]).event())


def test_eight_home_assistant_conversations_at_once(port):
    samples = spaced(say("hey computer"), say("good morning"))

    async def home_assistant(names):
        async with AsyncTcpClient("127.0.0.1", port) as client:
            await client.write_event(Detect(names).event())
            await send_audio(client, samples)
            return (await client.read_event()).data["name"]

    selections = [None, ["good morning"]] * 4
    assert run_clients(*map(home_assistant, selections)) == ["hey computer", "good morning"] * 4


def test_a_satellite_keeps_one_connection(port):
    word = spaced(say("hey computer"))

    async def satellite():
        async with AsyncTcpClient("127.0.0.1", port) as client:
            await send_audio(client, word[: round(1.5 * RATE)])
            await client.write_event(Describe().event())
            info = Info.from_event(await client.read_event())
            await send_audio(client, word[round(1.5 * RATE) :])  # A new audio-start discards the first half.
            await client.write_event(AudioStop().event())
            answers = [(await client.read_event()).type]
            for audio_format in ((48000, 4, 2), (22050, 2, 1)):
                await send_audio(client, word, *audio_format)
                await client.write_event(AudioStop().event())
                answers.append((await client.read_event()).data["name"])
            return info, answers

    ((info, answers),) = run_clients(satellite())
    assert answers == ["not-detected", "hey computer", "hey computer"]
    assert info.satellite is None
    assert [(model.name, model.installed) for model in info.wake[0].models] == [
        ("good morning", True),
        ("hey computer", True),
    ]


def test_no_word_is_lost_to_a_change_of_keywords_or_to_the_end_of_the_audio(port, home, store, longer):
    word, control = to_pcm(spaced(say("hey computer"))[: -RATE + RATE // 10]), Peer(home / "kwsd.sock")
    store.save(longer.keyword)  # "hey computer" is now held back for longer than the audio lasts.
    control.expect("reloaded")

    async def answer(ending, request=None, **arguments):
        async with AsyncTcpClient("127.0.0.1", port) as client:
            await client.write_event(AudioChunk(RATE, 2, 1, word[: 3 * RATE]).event())
            await client.write_event(Ping().event())
            await client.read_event()  # The daemon has processed the first half of the word.
            if request:
                assert control.ask(request, **arguments)["event"] == "ok"
            else:
                await client.write_event(Detect(["hey computer", longer.keyword.name]).event())
            await client.write_event(AudioChunk(RATE, 2, 1, word[3 * RATE :]).event())
            await client.write_event(ending.event())
            return (await client.read_event()).data.get("name")

    for case in (
        answer(AudioStop(), "reload"),
        answer(AudioStop(), "save_sensitivity", value=0.6),
        answer(AudioStart(RATE, 2, 1)),
    ):
        assert run_clients(case) == ["hey computer"]

    async def hang_up():
        async with AsyncTcpClient("127.0.0.1", port) as client:
            await client.write_event(AudioChunk(RATE, 2, 1, word).event())

    run_clients(hang_up())
    eventually(lambda: control.ask("status")["detections"] == 4)


def test_malformed_and_oversized_messages_are_refused(port):
    for line in (
        b"garbage",
        b"[]",
        b'{"type": "audio-chunk", "payload_length": 999999999}',
        b'{"type": "audio-chunk", "data": {"rate": 1, "width": 2, "channels": 1}}',
        b'{"type": "audio-chunk", "data": {"rate": "fast"}}',
        b'{"type": "detect", "data": {"names": 3}}',
    ):
        with socket.create_connection(("127.0.0.1", port), TIMEOUT) as connection:
            connection.sendall(line + b"\n")
            assert b'"type": "error"' in connection.recv(4096), line


def test_an_explicit_host_and_address_are_required(enrolled):
    assert "tcp://HOST:PORT" in refusal("kwsd", "run", "--input", "none", "--wyoming", "tcp://:10400")
    assert "add --wyoming" in refusal("kwsd", "run", "--input", "none")


def connect(port, sending=b""):
    connection = socket.create_connection(("127.0.0.1", port), TIMEOUT)
    connection.sendall(sending)
    return connection


def test_no_client_can_starve_or_lock_out_the_others(port):
    describe = b'{"type": "describe"}\n'
    with contextlib.ExitStack() as stack:
        started = time.monotonic()
        flooder = stack.enter_context(connect(port, describe * 3000))
        unfinished = [stack.enter_context(connect(port, describe[:9])) for _ in range(connections.MAX_CONNECTIONS - 2)]
        assert b'"info"' in flooder.recv(20)
        unfinished += [stack.enter_context(connect(port, describe[:9])) for _ in range(5)]  # These exceed the limit.
        assert b'"info"' in stack.enter_context(connect(port, describe)).recv(4096)

        answers = flooder.recv(1 << 22).count(b'"info"')
        assert answers <= connections.BURST + (time.monotonic() - started) * connections.MESSAGES_PER_SECOND
        assert unfinished[0].recv(4096) == b""  # It was evicted.
        assert b'"type": "error"' in unfinished[-1].recv(4096)  # It timed out.

        active = [stack.enter_context(connect(port, describe)) for _ in range(connections.MAX_CONNECTIONS - 2)]
        assert all(b'"info"' in connection.recv(4096) for connection in active)


def test_a_unix_address_expands_the_home_folder(enrolled, start_daemon, home):
    for number, folder in enumerate(("~", "$HOME")):
        daemon = start_daemon("--input", "-", "--wyoming", f"unix://{folder}/{number}.sock")
        assert (home / f"{number}.sock").is_socket()
        daemon.finish()


SLOW_MACHINE = """
import time, types
from kwsd.daemon.wyoming import service
service.time = types.SimpleNamespace(monotonic=lambda: time.monotonic() + 1)  # Each chunk takes a second.
"""


def test_a_machine_that_cannot_keep_up_skips_audio_and_says_so(enrolled, start_daemon, home):
    (home / "sitecustomize.py").write_text(SLOW_MACHINE)
    with socket.create_server(("127.0.0.1", 0)) as free:
        number = free.getsockname()[1]
    daemon = start_daemon("--input", "none", "--wyoming", f"tcp://127.0.0.1:{number}", before=customised(home))

    async def satellite():
        async with AsyncTcpClient("127.0.0.1", number) as client:
            await send_audio(client, spaced(say("hey computer")))
            await client.write_event(AudioStop().event())
            return (await client.read_event()).type, daemon.peer.ask("status")["problems"]

    ((answer, (problem,)),) = run_clients(satellite())
    assert answer == "not-detected"
    assert "on Wyoming, this machine cannot keep up" in problem
