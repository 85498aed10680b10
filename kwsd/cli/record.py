"""Takes from the microphone: prompts, a level meter, and retakes."""

import base64
import contextlib
import sys
import time
from collections.abc import Generator, Iterator

import numpy as np

from kwsd.audio.convert import from_pcm, level_db
from kwsd.audio.microphone import Microphone
from kwsd.cli.common import level_bar, tell
from kwsd.client import Client, Event
from kwsd.enroll.agreement import compare
from kwsd.enroll.degrade import noise
from kwsd.enroll.endpoint import Endpointer
from kwsd.enroll.takes import FEWEST_TAKES, as_take, check
from kwsd.errors import KwsdError
from kwsd.kernels.arrays import RATE, Floats
from kwsd.store.config import Config

_ATTEMPTS = 10
_PATIENCE = 20.0  # seconds to wait for the word


def record(name: str, config: Config) -> list[Floats]:
    # Compile now: doing it between takes would lose audio.
    compare([as_take(noise(np.random.default_rng(0), RATE))] * 2)
    takes: list[Floats] = []
    endpointer = Endpointer()
    with contextlib.closing(_audio(config)) as blocks:
        next(blocks)  # so that the prompt comes only once the microphone is open
        for _ in range(_ATTEMPTS):
            tell(f"Say {name!r} ({len(takes) + 1} of {FEWEST_TAKES})")
            take = _utterance(blocks, endpointer)
            if problem := _problem(take):
                tell(f"Once more: {problem}.")
                continue
            takes.append(take)
            if len(takes) == FEWEST_TAKES:
                if not (odd := compare([as_take(samples) for samples in takes]).odd):
                    return takes
                tell(f"Once more: take {odd[0] + 1} is unlike the others.")
                del takes[odd[0]]
    raise KwsdError(f"{_ATTEMPTS} attempts gave no {FEWEST_TAKES} good takes; run `kwsd doctor`, or enrol from files")


def _problem(take: Floats) -> str | None:
    try:
        return next(iter(check(take, "that take")), None)
    except KwsdError as error:
        return str(error)


def _utterance(blocks: Iterator[Floats], endpointer: Endpointer) -> Floats:
    deadline, meter = time.monotonic() + _PATIENCE, sys.stderr.isatty()
    try:
        for block in blocks:
            if meter:
                state = "recording" if endpointer.recording else "waiting  "
                print(f"  {level_bar(level_db(block))}  {state}", end="\r", file=sys.stderr, flush=True)
            if (take := endpointer.feed(block)) is not None:
                return take
            if time.monotonic() > deadline:
                break
    finally:
        if meter:
            print("\x1b[K", end="", file=sys.stderr, flush=True)
    raise KwsdError("heard no word; `kwsd doctor` checks the microphone, and --input chooses another")


def _audio(config: Config) -> Generator[Floats, None, None]:
    """From the daemon if it has the microphone, since a sound card often serves only one program."""
    with Client(config.socket_path, reconnect=False) as client:
        try:
            status = client.request("status")
            held = status["microphone"] and (config.input or "").casefold() in status["input"].casefold()
            if held:
                client.request("audio")
        except KwsdError:
            held = False
        if held:
            yield from _from_daemon(client, status)
            return
    with contextlib.closing(Microphone(config.input, config.channel)) as microphone:
        microphone.wait_until_tried()
        while not microphone.problem:
            yield microphone.read().samples
        raise KwsdError(microphone.problem)


def _from_daemon(client: Client, status: Event) -> Iterator[Floats]:
    if status["state"] == "muted":
        raise KwsdError("the daemon has the microphone and is muted; run `kwsd unmute` first")
    if status["state"] == "deaf":
        raise KwsdError(f"the daemon has no audio: {status['problems'][0]}")
    tell("Listening through the daemon.")
    for event in client.events():
        if event["event"] == "audio":
            yield from_pcm(base64.b64decode(event["data"]))
        elif event["event"] == "audio_lost" and not event["silent"]:
            raise KwsdError(event["message"])
    raise KwsdError("the daemon stopped; enrol again")
