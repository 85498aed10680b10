"""The manual against the program: its commands, keys, names, links and tables."""

import dataclasses
import re
from pathlib import Path

import pytest

import kwsd
from kwsd.store.settings.config import Config, KeywordOptions
from tests.programs import run
from tests.sounds import ROOT
from tools.figures.__main__ import pages
from tools.figures.headline import headline
from tools.tables import find_tables, marked, replace_tables

PAGES = [*pages(), ROOT / "CONTRIBUTING.md", ROOT / "CREDITS.md"]
SOURCES = [
    ROOT / "Dockerfile",
    *(path for folder in ("kwsd", "tools", "config") for path in (ROOT / folder).rglob("*")),
]


def reference(name):
    return (ROOT / f"docs/reference/{name}.md").read_text()


def flags(text):
    return set(re.findall(r"(?<![\w-])--[a-z-]+", text)) - {"--help"}


def first_column(table):
    return {name for cell in re.findall(r"(?m)^\| (`.*?) \|", table) for name in re.findall(r"`(\w+)", cell)}


def test_the_reference_has_every_command_with_exactly_its_flags():
    names = re.findall(r"(?m)^    (\w+)", run("kwsd", "--help").stdout)
    documented = dict(re.findall(r"## (kwsd.*)\n\n    (.*)", reference("commands")))
    assert set(documented) == {"kwsd-eval", *(f"kwsd {name}" for name in names)}
    for command, synopsis in documented.items():
        options = re.findall(r"(?m)^  (?:-h, )?(--[a-z-]+)", run(*command.split(), "--help").stdout)
        assert flags(synopsis) == flags(" ".join(options)), command


def test_the_reference_and_the_example_have_exactly_the_keys_of_the_config_file():
    keys, table = {field.name for field in dataclasses.fields(Config)}, reference("config").partition("\n## ")[0]
    assert first_column(table) == keys
    assert set(re.findall(r"(?m)^#?(\w+):", (ROOT / "config/example.yaml").read_text())) == keys
    (per_keyword,) = re.findall(r"\| `per_keyword` \|(.*)", table)
    assert set(re.findall(r"`(\w+)`", per_keyword)) == {field.name for field in dataclasses.fields(KeywordOptions)}


def test_the_reference_has_every_public_name():
    assert [name for name in kwsd.__all__ if f"`{name}" not in reference("python")] == []


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", re.sub(r"(?s)```.*?```", "", page.read_text()))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_somewhere_and_every_table_is_measured(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"
    assert [name for name, rows in find_tables(page.read_text()).items() if len(rows) < 2] == []


def test_the_code_names_only_pages_that_exist():
    texts = (
        path.read_text() for path in SOURCES if path.suffix in (".py", ".js", ".yaml") or path.name == "Dockerfile"
    )
    named = {Path(name) for text in texts for name in re.findall(r"docs/[\w/-]+\.md", text)}
    assert len(named) > 5
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_each_table_stands_once_and_the_readme_repeats_what_was_measured():
    found = [pair for page in PAGES for pair in find_tables(page.read_text()).items()]
    tables = dict(found)
    assert len(tables) == len(found)
    assert tables["headline"] == headline(tables["peers"], tables["cpu"])


def test_a_measured_table_replaces_its_namesake_and_nothing_else():
    old, other, new = [["a", "b"], ["1", ""]], [["c"], ["2"]], [["a", "b", "c"], ["3", "4; 5", "6"]]
    page = f"Before.\n\n{marked('one', old)}\n\nBetween.\n\n{marked('two', other)}\n"
    assert find_tables(page) == {"one": old, "two": other}
    assert replace_tables(page, {"one": new, "three": old}) == page.replace(marked("one", old), marked("one", new))
