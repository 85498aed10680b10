"""`kwsd status`, `mute`, `unmute`, `reload` and `monitor`: requests to the running daemon."""

import argparse
import json
import shutil
import sys
from typing import Any

from kwsd.cli.common import add_command, bar, level_bar, printable, socket_path, tell
from kwsd.client import Client, Event

_FADE = 0.9  # of a score's bar for each event, so that a peak stays long enough to see


def register(commands: Any) -> None:
    add_command(commands, "status", status, "socket").add_argument("--json", action="store_true")
    for command in (mute, unmute, reload, monitor):
        add_command(commands, command.__name__, command, "socket")


def _ask(args: argparse.Namespace, request: str) -> Event:
    with Client(socket_path(args)) as client:
        return client.request(request)


def status(args: argparse.Namespace) -> None:
    """Say what the daemon hears and listens for."""
    answer = _ask(args, "status")
    if args.json:
        print(json.dumps(answer))
        return
    rows = [
        ("state", answer["state"] + ("; `kwsd unmute` ends that" if answer["state"] == "muted" else "")),
        ("input", f"{answer['input']}, at {answer['level']:.0f} dB"),
        ("keywords", ", ".join(f"{name} ({value:g})" for name, value in answer["keywords"].items()) or "none"),
        ("heard", f"{answer['time']:.0f} s, with {answer['detections']} detections"),
        ("dropped", f"{answer['dropped']:g} s, in {answer['overruns']} overruns"),
        ("clients", answer["clients"]),
        *(("problem", problem) for problem in answer["problems"]),
    ]
    for label, text in rows:
        print(f"{label:9}{printable(text)}")


def mute(args: argparse.Namespace) -> None:
    """Stop listening, and sharing audio, until `unmute`."""
    _ask(args, "mute")
    print("Muted.")


def unmute(args: argparse.Namespace) -> None:
    """Listen again."""
    _ask(args, "unmute")
    print("Listening.")


def reload(args: argparse.Namespace) -> None:
    """Read the config file and the keywords again."""
    for problem in _ask(args, "reload")["problems"]:
        tell(f"warning: {problem}")
    print("Reloaded.")


def monitor(args: argparse.Namespace) -> None:
    """Show the level and each keyword's score, live."""
    scores: dict[str, float] = {}
    drawn, news = 0, "nothing detected yet"
    with Client(socket_path(args), reconnect=False) as client:
        client.request("monitor")
        for event in client.events():
            if event["event"] == "detection":
                news = f"detected {event['keyword']} at {event['time']:.1f} s, confidence {event['confidence']:.2f}"
            elif event["event"] == "audio_lost":
                drawn = _draw([event["message"]], drawn)
            elif event["event"] == "level":
                scores = {name: max(score, scores.get(name, 0) * _FADE) for name, score in event["scores"].items()}
                rows = [f"{bar(score)} {score:7.2f}  {name}" for name, score in scores.items()]
                drawn = _draw([f"{level_bar(event['level'])}  level", news, *rows], drawn)


def _draw(lines: list[str], drawn: int) -> int:
    """Replace the `drawn` lines above the cursor, on a terminal."""
    if sys.stdout.isatty():
        width, height = shutil.get_terminal_size()
        lines = [line[: width - 1] for line in lines[: height - 1]]
        print(f"\x1b[{drawn}F\x1b[J" if drawn else "", end="")
    print(*map(printable, lines), sep="\n")
    return len(lines)
