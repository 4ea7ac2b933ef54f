import io
from datetime import datetime

import openpyxl
import pytest

from pmx.errors import Denied
from pmx_cli.basket.review import read_basket
from pmx_cli.basket.sheet import read_sheet
from tests.cli.test_basket import orders

HEADER, ROW = (
    ["ID", "Symbol", "Side", "Qty", "Price", "Post only"],
    [7101, "DEMO-RAIN", "buy", 2.125, 1 - 0.55, True],
)


def saved(*rows, change=lambda book: None):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (["Monday's orders"], HEADER, *rows):
        book.active.append(row)
    change(book)
    book.save(file)
    return file.getvalue()


def test_a_workbook_is_the_same_orders_as_its_text():
    text = "id,symbol,side,qty,price,post_only\n7101,DEMO-RAIN,buy,2.1250,0.45,true\n007,S,sell,1000,0.5,\n"
    assert orders(saved(ROW, [], ["007", "S", "sell", 1000, 0.5])) == orders(text)


@pytest.mark.parametrize(
    ("position", "value", "words"),
    [
        (0, 1234567890123456789, "rounded as a number"),
        (3, "1,000", "ambiguous"),
        (3, datetime(2026, 2, 1), "plain number"),  # noqa: DTZ001
        (5, "=1=1", "formula has no result"),
    ],
)
def test_a_cell_in_doubt_is_refused(position, value, words):
    [(number, message)] = read_basket(
        read_sheet(saved([*ROW[:position], value, *ROW[position + 1 :]]))
    ).errors
    assert (number, words in message) == (3, True)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda book: setattr(book.active.row_dimensions[4], "hidden", True), "Row 4 is hidden"),
        (lambda book: book.active.merge_cells("F3:F4"), "F3:F4 are merged"),
        (lambda book: book.copy_worksheet(book.active), "Name one with --sheet"),
        (lambda book: book.active.delete_rows(2), "No sheet has a header"),
    ],
)
def test_what_its_author_may_not_mean_is_refused(change, words):
    with pytest.raises(Denied, match=words):
        read_sheet(saved(ROW, ROW, change=change))


def test_the_sheet_with_orders_is_found_or_named():
    assert len(read_sheet(saved(ROW, change=lambda book: book.create_sheet("Notes", 0)))) == 1
    both = saved(ROW, change=lambda book: book.copy_worksheet(book.active).append(ROW))
    assert len(read_sheet(both, sheet="Sheet Copy")) == 2
