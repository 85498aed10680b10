"""`kwsd status`, `mute`, `unmute`, `reload` and `monitor`: requests to the running daemon."""

import argparse
import json
import shutil
import sys
from typing import Any

from kwsd.cli.support.arguments import add_command, ask_daemon, socket_path
from kwsd.cli.support.output import bar, level_bar, printable, warn
from kwsd.client import Client, Event
from kwsd.errors import counted

_PEAK_DECAY = 0.9  # A score's bar shrinks by this factor per event, so that a peak stays visible. It was set by hand.


def register(commands: Any) -> None:
    add_command(commands, "status", status, "socket").add_argument(
        "--json", action="store_true", help="print it as JSON"
    )
    for command in (mute, unmute, reload, monitor):
        add_command(commands, command.__name__, command, "socket")


def status(args: argparse.Namespace) -> None:
    """Say what the daemon hears and listens for."""
    answer = ask_daemon(args, "status")
    if args.json:
        print(json.dumps(answer))
        return
    rows = [
        ("state", _describe_state(answer)),
        ("input", f"{answer['input']}, at {answer['level']:.0f} dB"),
        *([("uses", answer["channels"])] if "channels" in answer and answer["input"] != "none" else []),
        ("keywords", ", ".join(f"{name} ({value:g})" for name, value in answer["keywords"].items()) or "none"),
        ("heard", f"{answer['time']:.0f} s, with {counted(answer['detections'], 'detection')}"),
        ("dropped", f"{answer['dropped']:g} s, in {counted(answer['overruns'], 'overrun')}"),
        ("clients", answer["clients"]),
        *(("problem", problem) for problem in answer["problems"]),
    ]
    for label, text in rows:
        print(f"{label:9}{printable(text)}")


def mute(args: argparse.Namespace) -> None:
    """Stop listening, and sharing audio, until `unmute`."""
    if problem := ask_daemon(args, "mute").get("warning"):
        warn(problem)
    print("Muted.")


def unmute(args: argparse.Namespace) -> None:
    """Listen again."""
    if problem := ask_daemon(args, "unmute").get("warning"):
        warn(problem)
    print("Listening.")


def reload(args: argparse.Namespace) -> None:
    """Read the config file and the keywords again."""
    for problem in ask_daemon(args, "reload")["problems"]:
        warn(problem)
    print("Reloaded.")


def monitor(args: argparse.Namespace) -> None:
    """Show the level and each keyword's score against its threshold, live."""
    scores: dict[str, float] = {}
    line_count, latest = 0, "nothing detected yet"
    with Client(socket_path(args), reconnect=False) as client:
        client.request("monitor")
        for event in client.events():
            if event["event"] == "detection":
                latest = f"detected {event['keyword']} at {event['time']:.1f} s, confidence {event['confidence']:.2f}"
            elif event["event"] == "audio_lost":
                line_count = _draw([event["message"]], line_count)
            elif event["event"] == "level":
                scores = {name: max(new, scores.get(name, 0) * _PEAK_DECAY) for name, new in event["scores"].items()}
                rows = [_score_row(name, score, event["thresholds"][name]) for name, score in scores.items()]
                lines = [_describe_state(event), f"{level_bar(event['level'])}  level", latest, *rows]
                line_count = _draw(lines, line_count)


def _describe_state(event: Event) -> str:
    if event["state"] == "muted":
        return "muted; `kwsd unmute` ends that"
    return str(event["state"]) + ("; nothing wakes it while someone is enrolling" if event.get("enrolling") else "")


def _score_row(name: str, score: float, threshold: float) -> str:
    gauge = bar(score)
    mark = round(threshold * len(gauge))
    return f"{gauge[:mark]}|{gauge[mark:]} {score:4.2f}, threshold {threshold:4.2f}  {name}"


def _draw(lines: list[str], line_count: int) -> int:
    """Print lines and return their number. On a terminal, they replace the `line_count` lines above the cursor."""
    if sys.stdout.isatty():
        width, height = shutil.get_terminal_size()
        lines = [line[: width - 1] for line in lines[: height - 1]]
        print(f"\x1b[{line_count}F\x1b[J" if line_count else "", end="")
    print(*map(printable, lines), sep="\n")
    return len(lines)
