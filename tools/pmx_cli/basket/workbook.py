"""The records of an .xlsx file. Whatever its author cannot see there as we would read it is refused."""

from __future__ import annotations

import io
import warnings
import zipfile
from decimal import Decimal
from typing import Any

import openpyxl

from pmx.errors import Denied
from pmx.exact import plain
from pmx_cli.basket.cells import Number, trim
from pmx_cli.basket.headings import REQUIRED, is_header
from pmx_cli.basket.text_file import HEADER_WITHIN

MAX_UNPACKED_BYTES = 80 * 2**20
MAX_COLUMNS = 200
NOT_CALCULATED = "#NOT_CALCULATED!"
_SHOWN_DIGITS = 15


def read_workbook(content: bytes, at_most: int, name: str | None = None) -> list[list[str]]:
    sheet = _sheet_of_orders(_open(content, formulas=False), name)
    records = _records(sheet, at_most)
    start = next((number for number, record in enumerate(records, 1) if _is_header(record)), 0)
    for number, row in sheet.row_dimensions.items():
        if row.hidden and start < number <= len(records) and any(records[number - 1]):
            raise Denied(f"Row {number} is hidden or filtered out. Show it if it should trade, or delete it.")
    for cells in sheet.merged_cells.ranges:
        if cells.max_row > max(start, cells.min_row):
            raise Denied(f"The cells {cells} are merged. Split them, and give each row its own value.")
    # A program can save a formula without its result, which must not pass for an empty cell.
    if empty := [
        (each.row, each.column) for row in _cells(sheet, at_most) for each in row if _lacks_value(each)
    ]:
        formulas = _open(content, formulas=True)[sheet.title]
        for row, column in (each for each in empty if formulas.cell(*each).data_type == "f"):
            records[row - 1][column - 1] = NOT_CALCULATED
    return records


def _open(content: bytes, *, formulas: bool) -> Any:
    try:
        unpacked = sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if unpacked <= MAX_UNPACKED_BYTES:
            with warnings.catch_warnings(
                action="ignore"
            ):  # About styles and extensions, which we do not read.
                return openpyxl.load_workbook(io.BytesIO(content), data_only=not formulas, keep_links=False)
    except Exception as error:  # A damaged file can raise almost anything, from zip, XML or the library.
        raise Denied("This workbook is damaged, or is not .xlsx. Save it again as .xlsx or CSV.") from error
    raise Denied(f"This workbook unpacks to over {MAX_UNPACKED_BYTES // 2**20} MB. Split it.")


def _sheet_of_orders(book: Any, name: str | None) -> Any:
    shown = [each for each in book.worksheets if each.sheet_state == "visible"]
    found = [each for each in shown if any(map(_is_header, _records(each, HEADER_WITHIN)))]
    chosen = [each for each in found if name in (None, each.title)]
    if len(chosen) == 1:
        return chosen[0]
    if not found:
        raise Denied(f"No sheet has a header row. It needs the columns {', '.join(REQUIRED)}.")
    raise Denied(
        f"These sheets have orders: {', '.join(repr(e.title) for e in found)}. Name one with --sheet."
    )


def _is_header(record: list[str]) -> bool:
    return is_header([trim(each) for each in record])


def _cells(sheet: Any, at_most: int) -> Any:
    if sheet.max_column > MAX_COLUMNS:
        raise Denied(
            f"The sheet {sheet.title!r} has over {MAX_COLUMNS} columns. Copy the orders to a new file."
        )
    return sheet.iter_rows(min_row=1, max_row=min(sheet.max_row, at_most), min_col=1)


def _records(sheet: Any, at_most: int) -> list[list[str]]:
    return [[_text(cell.value) for cell in row] for row in _cells(sheet, at_most)]


def _lacks_value(cell: Any) -> bool:
    """A formula whose result is empty text has the type "str"."""
    return cell.value is None and cell.data_type == "n"


def _text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    # As Excel shows it. Past 15 digits it has dropped some, which the exponent makes plain.
    shown = Decimal(f"{Decimal(value):.{_SHOWN_DIGITS}g}")
    return Number(plain(shown) if shown.is_finite() and shown.adjusted() < _SHOWN_DIGITS else f"{shown:E}")
