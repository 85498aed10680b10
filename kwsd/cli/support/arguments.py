"""The flags that commands share, and the config, the daemon's socket and the detector that those flags select."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kwsd import progress
from kwsd.cli.support.output import warn
from kwsd.client import Client, Event
from kwsd.store import weights
from kwsd.store.settings import config_values
from kwsd.store.settings.config import Config, load_config

if TYPE_CHECKING:
    from kwsd.spot.detector import Detector

Command = Callable[[argparse.Namespace], int | None]

_FLAGS: dict[str, dict[str, Any]] = {
    "config": {"type": Path, "metavar": "FILE", "help": "the config file"},
    "keywords": {"type": Path, "metavar": "DIR", "help": "the folder in which the wake words are stored"},
    "socket": {"type": Path, "metavar": "PATH", "help": "the daemon's socket"},
    "input": {"metavar": "DEVICE", "help": "part of a microphone's name"},
    "wyoming": {"metavar": "URI", "help": "also serve Home Assistant, as in tcp://127.0.0.1:10400"},
}


def add_command(commands: Any, name: str, command: Command, *flags: str) -> argparse.ArgumentParser:
    """Add a subcommand. The first line of its function's docstring becomes its help text."""
    summary = (command.__doc__ or "").splitlines()[0]
    parser: argparse.ArgumentParser = commands.add_parser(name, help=summary, description=summary)
    parser.set_defaults(command=command)
    add_config_flags(parser, *flags)
    return parser


def add_intermixed(commands: Any, name: str, command: Command, parser: argparse.ArgumentParser) -> None:
    """Add a subcommand whose flags may come between its operands. For that, argparse needs a separate parser."""
    outer = commands.add_parser(name, help=parser.description, add_help=False, prefix_chars="\0")
    outer.add_argument("words", nargs=argparse.REMAINDER)
    outer.set_defaults(command=lambda args: command(parser.parse_intermixed_args(args.words)))


def add_config_flags(parser: argparse.ArgumentParser, *names: str) -> None:
    """Add --config, and the named flags, each of which overrides a key of the config file."""
    for name in (*names, "config"):
        parser.add_argument(f"--{name}", **_FLAGS[name])


def config_from(args: argparse.Namespace) -> Config:
    config = load_config(args.config, **{name: getattr(args, name, None) for name in _FLAGS if name != "config"})
    weights.use_folder(config.weights)
    return config


def socket_path(args: argparse.Namespace) -> Path:
    """Return the daemon's socket. With --socket the config file is not read, so a broken one does no harm."""
    return Path(config_values.expand_home(str(args.socket))) if args.socket else config_from(args).socket_path


def ask_daemon(args: argparse.Namespace, request: str, **arguments: Any) -> Event:
    with Client(socket_path(args)) as client:
        return client.request(request, **arguments)


@progress.task("loading the keywords")
def load_detector(args: argparse.Namespace) -> "Detector":
    """Return a detector for the keywords that --only names, or else for all. Warn of each that is damaged."""
    from kwsd.loading import ignored_settings, load_required, make_detector
    from kwsd.store import moonshine
    from kwsd.store.keywords import Store
    from kwsd.store.settings import saved_settings

    config = saved_settings.apply_saved(config_from(args), warn)
    models, problems, warnings = load_required(Store(config.keywords), args.only)
    for problem in problems.values():
        warn(f"skipped: {problem}")
    for warning in filter(None, [*warnings.values(), *ignored_settings(models, config), moonshine.problem()]):
        warn(warning)
    return make_detector(models, config)


def parse_names(text: str) -> list[str]:
    return [name for name in text.split(",") if name]
