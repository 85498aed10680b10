"""The `kwsd` command."""

import argparse
import importlib.metadata

from kwsd.cli import control, doctor, enroll, feedback, keywords, listen, run, satellite, scan, service, stop, web
from kwsd.cli.support.arguments import Command
from kwsd.cli.support.runner import execute
from kwsd.client import require_unix


def main() -> int:
    parser = argparse.ArgumentParser(
        "kwsd", description="Listen for your own wake words. Start with `kwsd enroll NAME`, then `kwsd run`."
    )
    parser.add_argument("--version", action="version", version=f"kwsd {importlib.metadata.version('kwsd')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (run, stop, listen, scan, enroll, keywords, feedback, control, doctor, web, satellite, service):
        module.register(commands)
    args = parser.parse_args()
    return execute("kwsd", _dispatch, args)


def _dispatch(args: argparse.Namespace) -> int | None:
    command: Command = args.command
    if command.__module__ in {module.__name__ for module in (run, stop, listen, web, satellite, service)}:
        require_unix()
    return command(args)
