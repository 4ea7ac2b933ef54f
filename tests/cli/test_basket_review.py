import pytest

from pmx_cli.basket.review import read_basket, review
from pmx_cli.basket.sheet import read_sheet
from tests.orders.test_positions import hold
from tests.support.desk import resting


def errors(desk, *rows):
    text = "symbol,side,quantity,price,reduce_only,replaces\n" + "".join(f"DEMO-RAIN,{row}\n" for row in rows)
    basket = read_basket(read_sheet(text.encode()))
    review(basket, desk, instruments=True)
    return " ".join(message for _, message in basket.errors)


def test_rows_add_up_against_max_position_and_a_replacement_counts_for_what_it_adds(desk, control):
    limited = desk.another(MAX_POSITION="25")
    hold(control, "5")
    limited.place(resting("old"))
    assert errors(limited, "buy,12,0.41,,old", "buy,8,0.4,,") == ""
    assert "1 more than MaxPosition" in errors(limited, "buy,12,0.41,,old", "buy,9,0.4,,")
    assert "1 more than MaxPosition" in errors(limited, "buy,1,0.41,,old", "buy,9,0.4,,", "buy,2,0.4,,")


def test_reducing_rows_pass_the_daily_limit_and_a_lenient_halt_but_not_what_is_held(desk, control):
    spent, closing = desk.another(MAX_DAILY_NOTIONAL="0.01"), "sell,5,0.7,true,"
    hold(control, "10")
    desk.halt(reason="Close out", allow_reducing=True)
    assert errors(spent, closing, closing) == ""
    assert "5 more than a reduce_only order may close" in errors(spent, closing, closing, closing)
    assert "halted" in errors(desk, closing, "buy,1,0.4,,")
    desk.halt(reason="Stop")
    assert "halted" in errors(desk, closing)


def test_a_replacement_uses_its_old_orders_allowance(desk):
    tight = desk.another(MAX_DAILY_NOTIONAL="4.10")
    tight.place(resting("old"))
    assert errors(tight, "buy,10,0.41,,old") == ""
    assert "MaxDailyNotional has $0.10 left" in errors(tight, "buy,10,0.42,,old")


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["buy,10,0.41,,odl"], "has not arrived"),
        (["sell,10,0.7,,old"], "another side"),
        (["buy,10,0.41,,old", "buy,10,0.42,,old"], "Row 2 also"),
    ],
)
def test_a_row_that_cannot_replace_its_order_stops_the_basket(desk, rows, words):
    desk.place(resting("old"))
    assert words in errors(desk, *rows)
