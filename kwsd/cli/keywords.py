"""`kwsd keywords`, which lists, inspects and edits the stored keywords."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kwsd import progress
from kwsd.cli.support.arguments import add_config_flags, add_intermixed, ask_daemon, config_from
from kwsd.cli.support.output import print_result, printable, tell, undo_hint, warn
from kwsd.errors import KwsdError

if TYPE_CHECKING:
    from kwsd.kernels.arrays import Floats
    from kwsd.store.keywords import Store


def register(commands: Any) -> None:
    parser = argparse.ArgumentParser("kwsd keywords", description=keywords.__doc__)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    lines = (f"  {f'{action} {operands}':22}{run.__doc__}" for action, (run, operands) in _ACTIONS.items())
    parser.epilog = "\n".join(
        [
            "actions:",
            *lines,
            "",
            "A take is one recording of the wake word. With --socket, the daemon makes a change in its own folder.",
        ]
    )
    parser.add_argument("action", nargs="?", default="list", choices=_ACTIONS, metavar="ACTION")
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--false-wake", action="store_true", help="N counts the false wakes, not the takes")
    parser.add_argument("--force", action="store_true", help="let rename replace a keyword, or export a file")
    parser.add_argument("--forget", action="store_true", help="let remove erase the voice for good, with no undo")
    add_config_flags(parser, "keywords", "socket")
    add_intermixed(commands, "keywords", keywords, parser)


def keywords(args: argparse.Namespace) -> None:
    """List the stored wake words, look into one, or change it."""
    run, operands = _ACTIONS[args.action]
    if len(args.names) != len(operands.split()):
        quotes = "; a name with a space needs quotes" if len(args.names) > len(operands.split()) > 0 else ""
        raise KwsdError(f"write: kwsd keywords {args.action} {operands}{quotes}")
    run(args, *args.names)


def _list(args: argparse.Namespace) -> None:
    """List all keywords."""
    store = _store(args)
    for name in store.names():
        try:
            print(store.load(name).name)
        except KwsdError as error:
            warn(f"skipped: {error}")
    if not store.names():
        tell(f"There are no keywords in {store.folder}. Make one with kwsd-enroll.")


def _show(args: argparse.Namespace, name: str) -> None:
    """Say what it was made from, take by take, and what undo would take back."""
    from kwsd.audio.convert import level_db
    from kwsd.kernels.arrays import RATE
    from kwsd.recipes.pronounce import format_pronunciation
    from kwsd.store.settings import saved_settings
    from kwsd.store.undo import next_undo

    def describe(samples: "Floats") -> str:
        return f"{len(samples) / RATE:.1f} s at {level_db(samples):.0f} dB"

    store = _store(args)
    keyword = store.load(name)
    if _through_daemon(args):  # The daemon may have another config file.
        sensitivity = ask_daemon(args, "status")["keywords"].get(keyword.name)
        last_change = ask_daemon(args, "keyword", keyword=name).get("undo")
    else:
        sensitivity = saved_settings.apply_saved(config_from(args), warn).sensitivity_of(keyword.name)
        last_change = next_undo(config_from(args), name)
    rows = [
        ("name", keyword.name),
        ("file", store.path(name)),
        ("recipe", keyword.recipe),
        ("sensitivity", f"{sensitivity:g}" if sensitivity else "none, since the daemon has not loaded it"),
        ("takes", f"{len(keyword.takes)}, {sum(map(len, keyword.takes)) / RATE:.1f} s in all"),
        *((f"  take {i + 1}", describe(take)) for i, take in enumerate(keyword.takes)),
        ("false wakes", len(keyword.false_wakes)),
        *((f"  wake {i + 1}", describe(clip)) for i, clip in enumerate(keyword.false_wakes)),
        *([("text", keyword.text)] if keyword.text else []),
        *(("sounds", format_pronunciation(phones)) for phones in keyword.pronunciations),
        ("undo", f"would take back {last_change}" if last_change else "has nothing to take back"),
    ]
    for label, text in rows:
        print(f"{label:13}{printable(text)}")


def _play(args: argparse.Namespace, name: str, number: str) -> None:
    """Play take N."""
    from kwsd.audio.playback import play

    play(_load_clip(args, name, number))


def _export(args: argparse.Namespace, name: str, number: str, file: str) -> None:
    """Write take N to a WAV file."""
    from kwsd.audio.playback import write_wav

    samples, path = _load_clip(args, name, number), Path(file)
    try:
        write_wav(path, samples, replace=args.force)
    except FileExistsError:
        raise KwsdError(f"{path} exists; choose another name, or replace it with --force") from None
    print(f"Wrote {printable(path)}.")


def _drop(args: argparse.Namespace, name: str, number: str) -> None:
    """Rebuild it without take N."""
    from kwsd.enroll import editing

    with progress.task(f"rebuilding {name!r}"):
        if _through_daemon(args):
            answer = ask_daemon(args, "drop", keyword=name, number=_number(number), false_wake=args.false_wake)
            warnings = answer["warnings"]
        else:
            warnings = editing.drop(config_from(args), name, _number(number), false_wake=args.false_wake).warnings
    kind = "false wake" if args.false_wake else "take"
    print_result(f"Dropped {kind} {number} of {name}. {undo_hint(name)}", warnings)


def _rename(args: argparse.Namespace, name: str, new_name: str) -> None:
    """Give it another name; its settings stay with it."""
    from kwsd.store import changes

    if _through_daemon(args):
        old_command = ask_daemon(args, "status").get("on_detection", {}).get(name)
        ask_daemon(args, "rename", keyword=name, to=new_name, force=args.force)
        new_command = ask_daemon(args, "status").get("on_detection", {}).get(new_name)
    else:
        changes.rename(config := config_from(args), name, new_name, force=args.force)
        if name in config.per_keyword:
            tell(f"It keeps its settings. The config file still has them under {name!r}; change that name there too.")
        old_command, new_command = config.command_of(name), config.command_of(new_name)
    if old_command != new_command:
        warn(f"on_detection goes by the name in the config file, so the keyword now runs {new_command or 'nothing'}")
    print(f"Renamed {name} to {new_name}.")


def _remove(args: argparse.Namespace, name: str) -> None:
    """Remove it."""
    from kwsd.store import changes

    if _through_daemon(args):
        ask_daemon(args, "remove", keyword=name, forget=args.forget)
    elif args.forget:
        changes.forget(config_from(args), name)
    else:
        _store(args).remove(name)
    print(f"Removed {name}.")
    if not args.forget:
        tell(f"{undo_hint(name)} To erase its recordings for good, remove it with --forget.")


def _undo(args: argparse.Namespace, name: str) -> None:
    """Take back the last change to it or to its sensitivity."""
    from kwsd.store.keywords import check_name
    from kwsd.store.undo import next_undo, undo

    if _through_daemon(args):
        answer = ask_daemon(args, "undo", keyword=name)
        # A daemon that has been running since before an upgrade names no changes.
        restored, undone, following = answer["keyword"], answer.get("undone"), answer.get("undo")
    else:
        restored, undone = undo(config := config_from(args), name)
        following = next_undo(config, restored)
    renamed = f" It is called {restored} again." if restored != check_name(name) else ""
    print(f"Undid the last change to {name}{f': {undone}' if undone else ''}.{renamed}")
    if following:
        tell(f"Another undo of {restored} would take back {following}.")


def _through_daemon(args: argparse.Namespace) -> bool:
    return bool(args.socket and not args.keywords)


def _store(args: argparse.Namespace) -> "Store":
    from kwsd.store.keywords import Store

    return Store(Path(ask_daemon(args, "status")["folder"]) if _through_daemon(args) else config_from(args).keywords)


def _number(text: str) -> int:
    if not (text.isdecimal() and len(text) < 9):
        raise KwsdError(f"{text!r} is not the number of a take; `kwsd keywords show NAME` lists them")
    return int(text)


def _load_clip(args: argparse.Namespace, name: str, number: str) -> "Floats":
    return _store(args).load(name).clip(_number(number), false_wake=args.false_wake)


_ACTIONS: dict[str, tuple[Any, str]] = {
    "list": (_list, ""),
    "show": (_show, "NAME"),
    "play": (_play, "NAME N"),
    "export": (_export, "NAME N FILE"),
    "drop": (_drop, "NAME N"),
    "rename": (_rename, "NAME NEW"),
    "remove": (_remove, "NAME"),
    "undo": (_undo, "NAME"),
}
