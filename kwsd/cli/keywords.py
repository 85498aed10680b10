"""`kwsd keywords`."""

import argparse
from typing import TYPE_CHECKING, Any

from kwsd.cli.common import add_command, printable, settings, tell
from kwsd.errors import KwsdError

if TYPE_CHECKING:
    from kwsd.store.keywords import Store

_OPERANDS = {"list": "", "show": "NAME", "rename": "NAME NEW", "remove": "NAME"}


def register(commands: Any) -> None:
    parser = add_command(commands, "keywords", keywords, "keywords")
    parser.add_argument("action", nargs="?", default="list", choices=_OPERANDS)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--force", action="store_true", help="let rename replace a keyword")


def keywords(args: argparse.Namespace) -> None:
    """List, show, rename or remove keywords."""
    from kwsd.store.keywords import Store

    if len(args.names) != len(_OPERANDS[args.action].split()):
        raise KwsdError(f"write: kwsd keywords {args.action} {_OPERANDS[args.action]}")
    store = Store(settings(args).keywords)
    match args.action:
        case "list":
            _list(store)
        case "show":
            _show(store, args.names[0])
        case "rename":
            store.rename(args.names[0], args.names[1], replace=args.force)
            print(f"Renamed {args.names[0]} to {args.names[1]}.")
        case "remove":
            store.remove(args.names[0])
            print(f"Removed {args.names[0]}.")


def _list(store: "Store") -> None:
    for name in store.names():
        try:
            print(store.load(name).name)
        except KwsdError as error:
            tell(f"warning: skipped: {error}")
    if not store.names():
        tell(f"There are no keywords in {store.folder}. Make one with kwsd-enroll.")


def _show(store: "Store", name: str) -> None:
    from kwsd.enroll.pronounce import spell_out
    from kwsd.kernels.arrays import RATE

    keyword = store.load(name)
    rows = [
        ("name", keyword.name),
        ("file", store.path(name)),
        ("recipe", keyword.recipe),
        ("takes", f"{len(keyword.takes)}, {sum(map(len, keyword.takes)) / RATE:.1f} s in all"),
        ("false wakes", len(keyword.false_wakes)),
        *([("text", keyword.text)] if keyword.text else []),
        *(("sounds", spell_out(phones)) for phones in keyword.pronunciations),
    ]
    for label, text in rows:
        print(f"{label:13}{printable(text)}")
