"""The `kwsd-enroll` command."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from kwsd.cli.common import add_settings, execute, settings, tell
from kwsd.errors import KwsdError
from kwsd.store.config import Config

if TYPE_CHECKING:
    from kwsd.kernels.arrays import Floats
    from kwsd.store.keywords import Keyword


def main() -> int:
    parser = argparse.ArgumentParser("kwsd-enroll", description="Teach kwsd a keyword, by voice or by spelling.")
    parser.add_argument("name", metavar="NAME", help="what the keyword is called in events")
    parser.add_argument(
        "takes", nargs="*", type=Path, metavar="TAKE", help="recordings of it; with none, the microphone"
    )
    parser.add_argument("--text", help="enrol from English spelling, alone or together with takes")
    parser.add_argument("--phones", action="append", help='enrol from phonemes, as in "HH EY / JH AA R V IH S"')
    parser.add_argument("--add", action="store_true", help="add these takes, or this spelling, to the keyword")
    parser.add_argument(
        "--false-wake", nargs="+", default=[], type=Path, metavar="CLIP", help="teach it to ignore these"
    )
    parser.add_argument("--force", action="store_true", help="replace a keyword of this name")
    parser.add_argument("--recipe", metavar="R", help="a method other than the default; see docs/recipes.md")
    add_settings(parser, "keywords", "input", "socket")
    return execute("kwsd-enroll", enroll, parser.parse_intermixed_args())


def enroll(args: argparse.Namespace) -> None:
    from kwsd.enroll import recipes
    from kwsd.enroll.build import build
    from kwsd.enroll.verdict import judge
    from kwsd.store.keywords import Keyword, Store, check_name

    config = settings(args)
    store, name = Store(config.keywords), check_name(args.name)
    teaching = args.add or bool(args.false_wake and not (args.takes or args.text or args.phones))
    if not (teaching or args.force):
        store.refuse_existing(name)
    keyword = _with_spelling(store.load(name) if teaching else Keyword(name, ""), args)
    recipe = args.recipe or keyword.recipe or ("typed" if keyword.pronunciations and not args.takes else "default")
    recipes.recipe(recipe)  # these two refuse before anyone has to speak
    store.check_writable()
    keyword = _with_audio(replace(keyword, recipe=recipe), args, config)

    built = build(keyword)
    verdict = judge(built, store)
    store.save(built.keyword, replace=teaching or args.force)
    for warning in verdict.warnings:
        tell(f"warning: {warning}")
    print(verdict.summary)


def _with_spelling(keyword: "Keyword", args: argparse.Namespace) -> "Keyword":
    from kwsd.enroll.pronounce import MAX_VARIANTS, parse_phones, pronounce, spell_out

    if args.text is None and not args.phones:
        return keyword
    new = list(map(parse_phones, args.phones)) if args.phones else pronounce(args.text)
    pronunciations = tuple(dict.fromkeys([*keyword.pronunciations, *new]))
    if len(pronunciations) > 2 * MAX_VARIANTS:
        raise KwsdError(f"a keyword may have {2 * MAX_VARIANTS} pronunciations at most; enrol a second keyword")
    for phones in new:
        print(f"Pronounced {spell_out(phones)}")
    return replace(keyword, text=args.text or keyword.text, pronunciations=pronunciations)


def _with_audio(keyword: "Keyword", args: argparse.Namespace, config: Config) -> "Keyword":
    from kwsd.enroll import recipes
    from kwsd.enroll.takes import FEWEST_TAKES, MOST_TAKES

    if max(len(keyword.takes) + len(args.takes), len(keyword.false_wakes) + len(args.false_wake)) > MOST_TAKES:
        raise KwsdError(f"a keyword holds at most {MOST_TAKES} takes, and as many false wakes; give fewer")
    if args.false_wake and not recipes.recipe(keyword.recipe).verifier.learns_false_wakes:
        cure = "add --recipe default" if keyword.takes else "first give it three takes, with --add --recipe default"
        raise KwsdError(f"the recipe {keyword.recipe} cannot learn false wakes; {cure}")
    takes = [_read(path, take=True) for path in args.takes]
    if not (args.takes or args.text or args.phones or args.false_wake):
        from kwsd.cli.record import record

        takes = record(keyword.name, config)
    if 0 < len(keyword.takes) + len(takes) < FEWEST_TAKES:
        raise KwsdError(f"a keyword needs at least {FEWEST_TAKES} takes, and this has {len(takes)}; record more")
    false_wakes = [_read(path, take=False) for path in args.false_wake]
    return replace(keyword, takes=(*keyword.takes, *takes), false_wakes=(*keyword.false_wakes, *false_wakes))


def _read(path: Path, *, take: bool) -> "Floats":
    from kwsd.audio import files
    from kwsd.enroll.takes import LONGEST_TAKE, check, check_audible

    samples = files.read(path, LONGEST_TAKE)
    if take:
        for doubt in check(samples, str(path)):
            tell(f"warning: {doubt}")
    else:
        check_audible(samples, str(path))
    return samples
