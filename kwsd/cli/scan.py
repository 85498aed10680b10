"""`kwsd scan`, which runs the detector over sound files."""

import argparse
import json
from pathlib import Path
from typing import Any

from kwsd import progress
from kwsd.cli.support.arguments import add_command, load_detector, parse_names
from kwsd.cli.support.output import printable, tell
from kwsd.errors import KwsdError
from kwsd.events import Detection, detection_event
from kwsd.store.settings import config_values


def register(commands: Any) -> None:
    parser = add_command(commands, "scan", scan, "keywords")
    parser.add_argument("files", nargs="+", metavar="FILE", help="the sound files")
    parser.add_argument("--only", type=parse_names, metavar="A,B", help="listen for these keywords alone")
    parser.add_argument(
        "--channel", type=_parse_channel, metavar="N|mix", help="use one channel, or their mix, and not all together"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object a line")
    parser.add_argument("--candidates", action="store_true", help="judge each keyword on its own, and add near misses")
    parser.add_argument("--plot", type=Path, metavar="PICTURE", help="draw the scores of one short file, as PNG or SVG")


def scan(args: argparse.Namespace) -> int:
    """Find wake words in sound files."""
    if args.plot and len(args.files) > 1:
        raise KwsdError("--plot draws one file; name only one")
    detector, failed = load_detector(args), False
    from kwsd.audio.convert import ALL_CHANNELS
    from kwsd.evaluate.scanning import scan_file

    channel = None if args.channel == "mix" else args.channel or ALL_CHANNELS
    for name in args.files:
        try:
            for detection in scan_file(detector.stream(near_misses=args.candidates), Path(name), channel=channel):
                progress.clear_line()
                print(_format_detection(detection, name, args))
        except KwsdError as error:
            tell(f"kwsd: {error}")
            failed = True
    if args.plot and not failed:
        from kwsd.evaluate.explain import explain

        with progress.task("drawing the plot"):
            explain(detector, Path(args.files[0]), args.plot, channel)
    return int(failed)


def _parse_channel(text: str) -> int | str | None:
    try:
        return config_values.channel(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _format_detection(found: Detection, name: str, args: argparse.Namespace) -> str:
    if args.json:
        row = detection_event(found) | {"file": name} | ({"accepted": found.accepted} if args.candidates else {})
        return json.dumps(row, default=lambda scalar: scalar.item())  # A recipe may give NumPy scalars.
    verdict = "" if found.accepted else "  (near miss)"
    return printable(f"{name}  {found.start:.2f}-{found.end:.2f} s  {found.keyword}  {found.confidence:.3f}{verdict}")
