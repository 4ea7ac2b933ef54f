import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmx.errors import Denied
from pmx_cli.basket.cells import read_cell
from pmx_cli.basket.review import read_basket
from pmx_cli.basket.sheet import MAX_ROWS, read_sheet
from pmx_cli.basket.summaries import error_lines

PLAIN = "symbol,side,quantity,price\nDEMO-RAIN,buy,1200.5,0.62\nDEMO-RAIN,sell,4,0.7\n"


def basket(content, batch=""):
    return read_basket(read_sheet(content.encode() if isinstance(content, str) else content), batch)


def orders(content, batch=""):
    read = basket(content, batch)
    assert read.errors == []
    return list(read.orders.values())


@pytest.mark.parametrize(
    "saved",
    [
        *(
            PLAIN.replace("\n", "\r\n").encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")
        ),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace("price", "price,Notes").replace("0.62", "0.62,hedge"),
        ",symbol,side,quantity,price,post_only\n0,DEMO-RAIN,buy,1200.5,0.6200000000000001,0.0\n"
        "7,DEMO-RAIN,sell,4.0,0.7,\n",
        "Unnamed: 0,symbol,side,quantity,price,stop_price\n0,DEMO-RAIN,buy,1200.5,0.62,nan\n"
        "1,DEMO-RAIN,sell,4,0.7,\n",
        '"","symbol","side","quantity","price","account"\n"1","DEMO-RAIN","buy",1200.5,0.62,NA\n'
        '"2","DEMO-RAIN","sell",4,0.7,NA\n',
        "Ticker,Action,Size,LmtPrice,OrderType,AuxPrice\nDEMO-RAIN,B,1200.5,62\u00a2,LMT,0\n"
        "DEMO-RAIN,S,4,70 cents,LMT,\n",
        "symbol,side,quantity,Price (cents)\nDEMO-RAIN,buy,1200.5,62\nDEMO-RAIN,sell,4,70\n",
        "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
        ("Ordres de d\u00e9cembre, v2,,\n,,,\n" + PLAIN + ",,,\n\n").encode("cp1252"),
        'Symbol, SIDE ,Qty,Limit Price ($),\nDEMO-RAIN,Buy,"1,200.50",$0.62,\n\n '
        'DEMO-RAIN ,SELL,4.0,"0,70 $",',
    ],
)
def test_however_it_is_saved_it_is_the_same_orders_under_the_same_ids(saved):
    assert orders(saved) == orders(PLAIN)
    assert [(each["quantity"], each["price"]) for each in orders(saved)] == [("1200.5", "0.62"), ("4", "0.7")]


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("0,620", "0.620"),
        ("1.200,5", "1200.5"),
        ("1,000,000", "1000000"),
        ("1\u00a0000", "1000"),
        ("16,90", "16.90"),
    ],
)
def test_a_number_with_one_reading_is_read(text, number):
    assert read_cell("quantity", text) == number


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ('DEMO-RAIN,buy,"1,000",0.62\n', "'1,000' is ambiguous"),
        ("DEMO-RAIN,buy,1.000,0.62\n", "'1.000' is ambiguous"),
        ("DEMO-RAIN,buy,10,0,62\n", "no heading"),
        ("DEMO-RAIN,buy,$10,0.62\n", "contracts, not dollars"),
        ("DEMO-RAIN,buy,10,62%\n", "plain number"),
        ("DEMO-RAIN,buy,10,\u20ac0.62\n", "plain number"),
        ("Total,,1204.5,\n", "total row"),
        (",,1204.5,\n", "total row"),
        ("DEMO-RAIN,buy,10,#N/A\n", "formula has no result"),
        ("DEMO-RAIN,buy,1", "middle of this row"),
    ],
)
def test_an_unclear_row_is_refused_by_number(row, words):
    [(number, message)] = basket(PLAIN + row).errors
    assert (number, words in message) == (4, True)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (PLAIN.replace("price", "price,id"), "column is empty"),
        (b"PK\x03\x04", "workbook"),
        ("symbol,side,quantity,price\n", "no orders"),
        (PLAIN.replace("price", "prize"), "Did you mean 'price'"),
        (PLAIN.replace("price", "qty"), "quantity twice"),
        ("DEMO-RAIN,buy,1,0.5\n" + PLAIN, "above the header"),
    ],
)
def test_an_unusable_file_names_the_cause(content, words):
    with pytest.raises(Denied, match=words):
        basket(content)


def test_editing_one_row_leaves_the_others_ids_alone():
    def ids(*arguments):
        return [each["client_order_id"] for each in orders(*arguments)]

    assert ids(PLAIN.replace("0.62", "0.61"))[1] == ids(PLAIN)[1]
    assert set(ids(PLAIN, "tuesday")).isdisjoint(ids(PLAIN))


def test_given_ids_must_all_be_there_differ_and_be_intact():
    rows = "".join(f"{each},S,buy,1,0.5\n" for each in ("a", "a", "", "1.23457E+17"))
    assert [number for number, _ in basket("id,symbol,side,quantity,price\n" + rows).errors] == [3, 4, 5]


def test_a_brokers_other_columns_are_named_at_once_and_can_be_left_out():
    saved = b"Action,Quantity,Symbol,SecType,Exchange,TimeInForce,OrderType,LmtPrice,Outcom\n"
    saved += b"BUY,10,DEMO-RAIN,FUT,SMART,GTC,LMT,0.45,\nSELL,3,DEMO-RATES,FUT,SMART,IOC,MKT,,\n"
    with pytest.raises(Denied, match=r"(?s)Did you mean 'outcome'.*--ignore-columns SecType,Exchange$"):
        read_sheet(saved)
    limit, market = read_basket(read_sheet(saved, ["sectype", " Exchange", "Outcom"])).orders.values()
    assert (limit["type"], limit["price"], market["type"], market["side"]) == (
        "limit",
        "0.45",
        "market",
        "sell",
    )


def test_another_venues_words_are_explained():
    with pytest.raises(Denied, match=r"(?s)'side' holds outcomes.*look like cents. Write 45 cents as 0.45"):
        basket("ticker,action,side,count,yes_price\nDEMO-RAIN,buy,no,10,45\n")


def test_a_nameless_column_that_is_no_index_is_not_dropped():
    [(_, message)] = basket(",symbol,side,quantity,price\nno,DEMO-RAIN,buy,1,0.5\n").errors
    assert "column 1, which has no heading" in message


def test_an_id_loses_its_point_only_among_whole_numbers():
    def ids(*given):
        read = basket("id,symbol,side,quantity,price\n" + "".join(f"{each},S,buy,1,0.5\n" for each in given))
        return [each["client_order_id"] for each in read.orders.values()]

    assert ids("7101.0", "a", "007", "9007199254740992.0") == ["7101", "a", "007"]
    assert ids("1.0", "1.1") == ["1.0", "1.1"]


def test_the_same_mistake_in_many_rows_is_one_line():
    rows = "".join(f"S,buy,1,{n + 1}.5\n" for n in range(1000))
    first, second = error_lines(basket(PLAIN + rows + "S,hold,1,0.5\n").errors)
    assert first.startswith("Rows 4-1003 (1,000 rows): for example row 4: price is 1.5.")
    assert second.startswith("Row 1004: side")


def test_too_many_rows_are_refused_before_any_is_read():
    with pytest.raises(Denied, match="200,000 rows"):
        read_sheet((PLAIN + "x\n" * (MAX_ROWS + 50)).encode())


pieces = st.sampled_from(
    [*',;\t"\n\r\0=#$\u00a2\u0663\u00b2', "id,", "1e999", "9" * 5000, "total", "(cents)"]
)


@given(
    st.lists(st.tuples(st.integers(0, len(PLAIN)), pieces | st.text(max_size=5)), max_size=4),
    st.binary(max_size=4),
)
def test_no_file_makes_the_reader_raise_anything_but_its_own_error(insertions, start):
    text = PLAIN
    for position, piece in insertions:
        text = text[:position] + piece + text[position:]
    for saved in (text.encode(), start + text.encode(), b"PK\x03\x04" + start):
        with contextlib.suppress(Denied):
            read = basket(saved)
            assert read.orders or read.errors


def test_a_row_that_is_commented_out_does_not_trade_under_a_new_id():
    text = "id,symbol,side,qty,price\n#7101,S,buy,5,0.4\n{}7102,S,buy,5,0.4\n"
    [(number, message)] = basket(text.format("")).errors
    assert (number, "commented out" in message) == (2, True)
    assert [each["client_order_id"] for each in orders(text.format("#"))] == ["#7101", "#7102"]


@pytest.mark.parametrize("price", ["price\nS,sell,5,0.50c", "price (cents)\nS,sell,5,0.5"])
def test_dollars_that_are_marked_as_cents_are_refused(price):
    [(_, message)] = basket(f"symbol,side,qty,{price}\n").errors
    assert "Write 50c, or 0.005" in message
