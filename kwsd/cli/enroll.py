"""The `kwsd-enroll` command, which is also `kwsd enroll`. The docstring of `kwsd.enroll` lists its steps."""

import argparse
import contextlib
import itertools
import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kwsd import progress
from kwsd.cli.support.arguments import add_config_flags, add_intermixed, config_from
from kwsd.cli.support.output import print_result
from kwsd.cli.support.runner import execute
from kwsd.errors import KwsdError

if TYPE_CHECKING:
    from kwsd.enroll.editing import EnrolmentData


def main() -> int:
    return execute("kwsd-enroll", enroll, _parser("kwsd-enroll").parse_intermixed_args())


def register(commands: Any) -> None:
    add_intermixed(commands, "enroll", enroll, _parser("kwsd enroll"))


def _parser(program: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        program, description="Teach kwsd a wake word, by saying it three times or by typing it."
    )
    add = parser.add_argument
    add("name", metavar="NAME", help="the name under which kwsd stores and reports the wake word")
    add(
        "takes",
        nargs="*",
        default=[],
        type=Path,
        metavar="TAKE",
        help="recordings of the wake word; with none, kwsd records you",
    )
    add("--text", help="the wake word in English spelling, alone or with recordings")
    add("--phones", action="append", help='the wake word in phonemes, as in "HH EY / JH AA R V IH S"')
    add("--add", action="store_true", help="add the recordings or the spelling to a wake word that exists")
    add(
        "--false-wake",
        nargs="+",
        default=[],
        type=Path,
        metavar="CLIP",
        help="recordings of sounds that must not wake it",
    )
    add("--force", action="store_true", help="replace a wake word of this name, or add what would be refused")
    add("--recipe", metavar="R", help="a method other than the default; see docs/measurements/papers.md")
    add_config_flags(parser, "keywords", "input", "socket")
    return parser


def enroll(args: argparse.Namespace) -> None:
    _reject_unquoted_name(args)
    with progress.task("starting"):
        from kwsd.enroll import editing

    config, data = config_from(args), _read_enrolment_data(args)
    adding = args.add or data.only_false_wakes
    change = editing.extend if adding else editing.enrol
    try:
        if data.recordings or data.pronunciations or data.false_wakes:
            with progress.task(f"building {args.name!r}"):
                verdict = change(config, args.name, data, force=args.force)
            print_result(verdict.summary, verdict.warnings)
            return

        from kwsd.cli.record import RecordingSession

        keyword = editing.prepare(config, args.name, data, add=adding, force=args.force)
        with contextlib.closing(RecordingSession(keyword, config, force=args.force)) as session:
            verdict = session.enrol(
                lambda new, force: change(config, args.name, data._replace(recordings=new), force=force)
            )
            print_result(verdict.summary, verdict.warnings)
            session.offer_live_test()
    except editing.HarmfulChangeError as error:
        raise KwsdError(f"{error}; --force insists") from None


def _reject_unquoted_name(args: argparse.Namespace) -> None:
    """Reject operands that neither are files nor look like files: they are the rest of a name that lacks quotes."""
    bare = itertools.takewhile(lambda path: path.stem == str(path) and not os.path.lexists(path), args.takes)
    if words := [str(path) for path in bare]:
        quoted = f"kwsd-enroll {shlex.quote(' '.join([args.name, *words]))}"
        if args.text and " " not in args.text:
            quoted += f", or --text {shlex.quote(' '.join([args.text, *words]))}"
        raise KwsdError(f"there is no file {words[0]!r}; a name with a space needs quotes: {quoted}")


def _read_enrolment_data(args: argparse.Namespace) -> "EnrolmentData":
    from kwsd.enroll import recordings
    from kwsd.enroll.editing import EnrolmentData
    from kwsd.recipes.pronounce import format_pronunciation, parse_phones, pronounce

    pronunciations = list(map(parse_phones, args.phones or ()))
    if args.text is not None and not pronunciations:
        pronunciations = pronounce(args.text)
    for phones in pronunciations:
        print(f"Pronounced {format_pronunciation(phones)}")
    takes, false_wakes = recordings.takes(args.takes), recordings.false_wakes(args.false_wake)
    return EnrolmentData(takes, false_wakes, args.text, pronunciations, args.recipe)
