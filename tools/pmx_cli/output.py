"""Tables for people, JSON for scripts. Whatever a user or the exchange wrote is shown as plain text."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from enum import IntEnum


class Exit(IntEnum):
    OK = 0
    FAILED = 1
    """It did not happen: an error, a denial, a failed check."""
    USAGE = 2
    UNCERTAIN = 3
    """It may have happened, or may still. Do not repeat it under a new id."""


def printable(value: object) -> str:
    """With no control characters, which a terminal would obey."""
    text = "" if value is None else str(value)
    return "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in text)


def one_line(value: object) -> str:
    return printable(value).replace("\n", "\\n")


def say(text: str = "") -> None:
    print(printable(text), flush=True)


def note(text: str) -> None:
    """Progress and errors, kept out of what a script reads."""
    print(printable(text), file=sys.stderr, flush=True)


def show_json(value: object) -> None:
    import msgspec

    print(msgspec.json.format(msgspec.json.encode(value)).decode())


def show_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A column whose name starts with ">" is aligned right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in columns:
        table.add_column(
            name.lstrip(">"), justify="right" if name.startswith(">") else "left", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 160)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()), flush=True)
