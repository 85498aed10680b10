"""The manual's tables of measured figures. A tool prints each between two markers, and so does a page hold it."""

import re
from collections.abc import Iterable, Sequence

Rows = list[list[str]]  # The first row is the header.

_MARKED = re.compile(r"<!-- table: (\S+) -->\n(.*?)<!-- end -->", re.DOTALL)


def marked(name: str, rows: Iterable[Sequence[object]]) -> str:
    """Return a table in Markdown, between its markers."""
    header, *body = ("| " + " | ".join(map(str, row)) + " |" for row in rows)
    return "\n".join([f"<!-- table: {name} -->", header, "|---" * header.count(" |") + "|", *body, "<!-- end -->"])


def print_table(name: str, rows: Iterable[Sequence[object]]) -> None:
    print(marked(name, rows), flush=True)


def find_tables(text: str) -> dict[str, Rows]:
    """Return the rows of each marked table in a text."""
    return {
        name: [line[2:-2].split(" | ") for line in body.splitlines() if not line.startswith("|---")]
        for name, body in _MARKED.findall(text)
    }


def replace_tables(text: str, tables: dict[str, Rows]) -> str:
    """Return the text with those of its tables replaced that `tables` has."""
    return _MARKED.sub(lambda found: marked(found[1], tables[found[1]]) if found[1] in tables else found[0], text)
