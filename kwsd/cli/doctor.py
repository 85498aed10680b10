"""`kwsd doctor` and `kwsd devices`."""

import argparse
import contextlib
import shutil
import subprocess
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from kwsd.cli.common import add_command, printable, settings
from kwsd.client import Client, Event
from kwsd.errors import KwsdError
from kwsd.store import paths
from kwsd.store.config import Config

_LISTENING = 1.5  # seconds


class Finding(NamedTuple):
    verdict: str  # ok, note or FAIL
    topic: str
    text: str


def register(commands: Any) -> None:
    add_command(commands, "devices", devices)
    add_command(commands, "doctor", doctor, "keywords", "socket", "input")


def devices(_: argparse.Namespace) -> None:
    """List the microphones."""
    from kwsd.audio.devices import find, microphones

    find(None)  # says what to do if there is none
    for device in microphones():
        print(
            printable(f"{device.name}  ({device.channels} channels, {device.rate} Hz){'  [default]' * device.default}")
        )


def doctor(args: argparse.Namespace) -> int:
    """Check everything that kwsd needs, and say how to mend what is wrong."""
    config, failed = settings(args), False
    status, socket_finding = _daemon(config)
    for findings in (_sound(config, status), [socket_finding], _keywords(config), _service()):
        for verdict, topic, text in findings:
            print(f"{verdict:5}{topic:10}{printable(text)}")
            failed |= verdict == "FAIL"
    return int(failed)


def _daemon(config: Config) -> tuple[Event | None, Finding]:
    try:
        with Client(config.socket_path) as client:
            status = client.request("status")
    except KwsdError as error:
        return None, Finding("FAIL" if config.socket_path.is_socket() else "note", "socket", str(error))
    if status["state"] == "muted":
        return status, Finding("note", "socket", "the daemon is muted; run `kwsd unmute`")
    return status, Finding("ok", "socket", f"the daemon answers at {config.socket_path}")


def _sound(config: Config, status: Event | None) -> Iterator[Finding]:
    if status and status["state"] in ("deaf", "silent"):
        yield Finding("FAIL", "device", status["problems"][0])
    elif status:
        yield Finding("ok", "device", f"the daemon listens to {status['input']}")
        if status["microphone"] and status["state"] == "listening":
            yield _level(status["level"])
    elif config.input not in ("none", "-"):
        yield from _microphone(config)


def _microphone(config: Config) -> Iterator[Finding]:
    from kwsd.audio.convert import level_db
    from kwsd.audio.devices import portaudio
    from kwsd.audio.microphone import Microphone

    with contextlib.closing(Microphone(config.input, config.channel)) as microphone:
        microphone.wait_until_tried()
        if microphone.hung:
            yield Finding("FAIL", "PortAudio", str(microphone.problem))
            return
        try:
            yield Finding("ok", "PortAudio", portaudio().get_portaudio_version()[1])
        except KwsdError as error:
            yield Finding("FAIL", "PortAudio", str(error))
            return
        levels: list[float] = []
        deadline = time.monotonic() + 3 * _LISTENING
        while not microphone.problem and len(levels) < _LISTENING / 0.08 and time.monotonic() < deadline:
            if len(samples := microphone.read().samples):
                levels.append(level_db(samples))
        if levels:
            yield Finding("ok", "device", microphone.name)
            yield _level(max(levels))
        else:
            yield Finding("FAIL", "device", microphone.problem or "it opens and gives no audio; plug it in again")


def _level(decibels: float) -> Finding:
    if decibels < -100:
        return Finding(
            "FAIL", "level", "pure silence; unmute the microphone (alsamixer, pavucontrol), or choose another"
        )
    if decibels > -6:
        return Finding("FAIL", "level", f"{decibels:.0f} dB, which clips; lower the microphone's gain")
    return Finding("ok", "level", f"{decibels:.0f} dB")


def _keywords(config: Config) -> Iterator[Finding]:
    from kwsd.enroll.loading import load_all
    from kwsd.store.keywords import Store

    try:
        models, problems = load_all(Store(config.keywords))
    except KwsdError as error:
        models, problems = {}, {"": str(error)}
    for problem in problems.values():
        yield Finding("FAIL", "keywords", problem)
    if models:
        yield Finding("ok", "keywords", ", ".join(models))
    elif not problems:
        yield Finding("FAIL", "keywords", f"there are none in {config.keywords}; make one with kwsd-enroll")


def _service() -> Iterator[Finding]:
    scopes = [scope for scope in ("user", "system") if (paths.unit_folder(scope) / "kwsd.service").exists()]
    if not scopes or not shutil.which("systemctl"):
        yield Finding("note", "service", "not installed; `kwsd service install` starts kwsd with the machine")
        return
    for scope in scopes:
        answer = subprocess.run(
            ["systemctl", f"--{scope}", "is-active", "kwsd"], capture_output=True, text=True, check=False
        )
        if answer.returncode == 0:
            yield Finding("ok", "service", f"the {scope} service is active")
        else:
            cure = f"run `systemctl --{scope} enable --now kwsd`, and see `journalctl --{scope} -u kwsd`"
            yield Finding("FAIL", "service", f"the {scope} service is {answer.stdout.strip() or 'unreachable'}; {cure}")
