"""From a saved file's bytes to rows of text under known column names."""

from __future__ import annotations

import codecs
import csv
import io
import re
from dataclasses import dataclass

from pmx.errors import Denied
from pmx.orders.requests import OrderRequested
from pmx.parsing.fields import unknown_field

COLUMNS = list(OrderRequested.__struct_fields__)
REQUIRED = ("symbol", "side", "quantity")
_NAMES = {name.replace("_", ""): name for name in COLUMNS} | {
    "id": "client_order_id",
    "clordid": "client_order_id",
    "qty": "quantity",
    "limitprice": "price",
    "ordertype": "type",
    "tif": "time_in_force",
}
_NOTES = ("note", "notes", "comment", "comments", "remark", "remarks")
_UNITS = re.compile(r"\(\s*(\$|usd|contracts)\s*\)")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_HEADER_WITHIN = 30


@dataclass(frozen=True)
class Row:
    number: int
    """As a spreadsheet shows it."""
    cells: dict[str, str]
    problem: str | None = None


def read_sheet(content: bytes) -> list[Row]:
    """Raises Denied if the file as a whole cannot be read."""
    text = _decode(content)
    records, start = _find_header(text)
    header = _columns(records[start], start + 1)
    rows = []
    for number, record in enumerate(records[start + 1 :], start + 2):
        values = [_trim(cell) for cell in record]
        is_comment = sum(map(bool, values)) == 1 and values[0].startswith("#")
        if not any(values) or is_comment or record == records[start]:
            continue
        problem = None
        if any(value for index, value in enumerate(values) if index >= len(header) or not header[index]):
            problem = "It has a value under no heading. If a number has a decimal comma, use a point."
        elif number == len(records) and len(values) < len(header) and not text.endswith(("\n", "\r")):
            problem = "The file ends in the middle of this row. Save it again."
        cells = {
            name: value for name, value in zip(header, values, strict=False) if name in COLUMNS and value
        }
        rows.append(Row(number, cells, problem))
    if not rows:
        raise Denied("The file has a header and no orders.")
    if "client_order_id" in header and not any("client_order_id" in row.cells for row in rows):
        raise Denied("The client_order_id column is empty. Fill it in, or remove it to have ids made.")
    return rows


def _decode(content: bytes) -> str:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise Denied("This is a workbook, not a CSV file. Use Save As and choose CSV.")
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        # Every value that can trade is ASCII, so a wrong guess here can spoil only a title.
        text = content.decode(encoding or "cp1252", errors="replace")
    return text.rstrip("\x1a\0")


def _find_header(text: str) -> tuple[list[list[str]], int]:
    """The delimiter is the one that makes some early row a header. Rows above that are titles."""
    best: tuple[int, str, int] = (0, ",", 0)
    for delimiter in ",;\t|":
        for index, line in enumerate(io.StringIO(text, newline=None).readlines()[:_HEADER_WITHIN]):
            known = len({_name(cell) for cell in line.split(delimiter)} & set(COLUMNS))
            best = max(best, (known, delimiter, index), key=lambda each: each[0])
    known, delimiter, _ = best
    if known < 2:
        cause = "No header row was found" if text.strip() else "The file is empty"
        raise Denied(f"{cause}. It needs the columns {', '.join(REQUIRED)}, and price for limit orders.")
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        records = list(reader)
    except csv.Error as error:
        raise Denied(f"Line {reader.line_num} cannot be read: {error}. Check its quotation marks.") from None
    for index, record in enumerate(records):
        if len(set(map(_name, record)) & set(COLUMNS)) >= 2:
            return records, index
        if {"buy", "sell"} & {_trim(cell).lower() for cell in record}:
            raise Denied(f"Row {index + 1} looks like an order, but is above the header. Move it down.")
    raise Denied("The header is inside quotation marks. Split it into columns, and save the file again.")


def _columns(record: list[str], number: int) -> list[str]:
    names = [_name(cell) for cell in record]
    for name in filter(None, names):
        if name not in COLUMNS and name.lower() not in _NOTES:
            raise Denied(f"Row {number}, the header: {unknown_field(name, COLUMNS)}", reason="unknown_field")
        if names.count(name) > 1:
            raise Denied(f"Row {number}, the header, has {name} twice. Keep one.")
    if missing := [name for name in REQUIRED if name not in names]:
        raise Denied(f"Row {number}, the header, lacks {' and '.join(missing)}.")
    return names


def _name(cell: str) -> str:
    """The column that a heading means, or the heading itself."""
    return _NAMES.get(re.sub(r"[\s_\-\"#]", "", _UNITS.sub("", _trim(cell).lower())), _trim(cell))


def _trim(cell: str) -> str:
    text = re.sub("[\ufeff\u200b]", "", cell).strip()
    return match[1] if (match := re.fullmatch('="(.*)"', text)) else text  # How exports keep text as text.
