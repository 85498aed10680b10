"""`kwsd wrong`, `missed` and `sensitivity`: correcting a keyword that wakes too often or too seldom."""

import argparse
from pathlib import Path
from typing import Any

from kwsd import progress
from kwsd.cli.support.arguments import add_command, ask_daemon, config_from
from kwsd.cli.support.output import print_result, printable, tell, undo_hint, warn
from kwsd.client import NoDaemonError
from kwsd.errors import KwsdError
from kwsd.store.settings.config import check_sensitivity

_RESET = "reset"


def register(commands: Any) -> None:
    parser = add_command(commands, "wrong", wrong, "socket")
    parser.add_argument("name", nargs="*", metavar="NAME", help="the last wake of this wake word, not the last of all")
    add_command(commands, "missed", missed, "socket").add_argument(
        "name", nargs="+", metavar="NAME", help="the wake word that you said"
    )
    parser = add_command(commands, "sensitivity", sensitivity, "keywords", "socket")
    parser.usage = "%(prog)s [options] [[NAME] VALUE]"
    value_help = f"between 0 and 1, where higher misses less and wakes falsely more; or {_RESET}, for the config file's"
    parser.add_argument("words", nargs="*", metavar="[NAME] VALUE", help=value_help)


def wrong(args: argparse.Namespace) -> None:
    """Teach kwsd to ignore the sound of its last wake, which was not you calling."""
    _send_feedback(args, "wrong", " ".join(args.name) or None, "to ignore what woke it")


def missed(args: argparse.Namespace) -> None:
    """Teach kwsd the call that it has just missed."""
    _send_feedback(args, "missed", " ".join(args.name), "your call of")


def _send_feedback(args: argparse.Namespace, request: str, keyword: str | None, description: str) -> None:
    with progress.task("the daemon is rebuilding the keyword"):
        answer = ask_daemon(args, request, keyword=keyword)
    name, seconds = answer["keyword"], answer["ago"]
    ago = f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"
    where = " through Wyoming" if answer["source"] == "wyoming" else ""
    print_result(f"Taught {name!r} {description} {ago} ago{where}. {undo_hint(name)}", answer["warnings"])


def sensitivity(args: argparse.Namespace) -> None:
    """Show or set how readily kwsd wakes, for one wake word or for all."""
    *words, value = args.words or [None]
    name = " ".join(words) or None
    if _through_daemon(args):
        if value is not None:
            ask_daemon(args, "save_sensitivity", keyword=name, value=_parse_value(value))
        values = ask_daemon(args, "status")["keywords"]
    else:
        values = _sensitivities_in_folder(args, name, value)
    for keyword, number in values.items():
        print(f"{number:<6g}{printable(keyword)}")
    if not values:
        tell("There are no keywords yet. Make one with kwsd-enroll.")


def _through_daemon(args: argparse.Namespace) -> bool:
    """Return whether a daemon is running and the flags name no keyword folder other than the daemon's."""
    names_folder = bool(args.keywords or (args.config and not args.socket))
    try:
        status = ask_daemon(args, "status")
    except NoDaemonError as error:
        if args.socket and not (args.keywords or args.config):
            warn(f"using the folder {config_from(args).keywords}, since {error}")
        return False
    except KwsdError:
        if names_folder:
            return False
        raise  # A daemon is there, and its folder may not be the default one.
    if names_folder:
        return bool(status.get("allow_changes")) and Path(status["folder"]) == config_from(args).keywords.absolute()
    return True


def _sensitivities_in_folder(args: argparse.Namespace, name: str | None, value: str | None) -> dict[str, float]:
    """Save the value, if there is one, without the daemon. Return the sensitivity of each keyword."""
    from kwsd.store.keywords import Store, check_name
    from kwsd.store.settings import saved_settings

    config = config_from(args)
    if value is not None:
        saved_settings.set_sensitivity(config, _parse_value(value), name and check_name(name))
    config = saved_settings.apply_saved(config, warn)
    return {keyword: config.sensitivity_of(keyword) for keyword in Store(config.keywords).usable_names()}


def _parse_value(text: str) -> float | None:
    try:
        return None if text == _RESET else check_sensitivity(float(text))
    except ValueError:
        usage = "write: kwsd sensitivity [NAME] VALUE"
        raise KwsdError(f"{usage}, with a value between 0 and 1 such as 0.6, or {_RESET}; not {text!r}") from None
