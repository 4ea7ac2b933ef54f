import pytest

from pmx_sandbox.defaults import ACCOUNTS

REPLACE = "/v1/trading/orders/replace"
SELL = {"side": "SIDE_SELL"}


def states(control):
    return [order["state"].removeprefix("ORDER_STATE_") for order in control.orders()]


@pytest.fixture
def place(trader, control):
    """Prices are cents, and sizes are thousands of contracts, against $1,000,000."""
    control.add_instruments(["A", "B", "C"])
    control.configure(taker_fee="0")
    return lambda symbol, price, size, **terms: trader.place(
        symbol=symbol, price=str(price), orderQty=str(size * 100_000), **terms
    )


def test_only_an_instruments_own_orders_count(place, control, trader):
    place("A", 40, 2000), place("B", 40, 2000), place("A", 40, 2000)
    assert states(control) == ["NEW", "NEW", "REJECTED"]
    assert trader.balance()["openOrders"] == "800000.00"


def test_both_sides_need_only_the_larger_loss(place, control, trader):
    place("A", 40, 1500), place("A", 45, 1500, **SELL)
    assert (states(control), trader.balance()["openOrders"]) == (["NEW", "NEW"], "825000.00")


def test_a_position_frees_only_the_orders_that_close_it(place, control, trader):
    control.trade(ACCOUNTS[0], "A", "buy", "0.50", "2000000")
    place("A", 60, 2000, **SELL), place("A", 60, 1, **SELL)
    assert (states(control), trader.balance()["openOrders"]) == (["FILLED", "NEW", "REJECTED"], "0.00")


def test_the_fee_counts(place, control):
    place("A", 50, 2000)
    control.configure(taker_fee="0.06")
    place("B", 50, 2000)
    assert states(control) == ["NEW", "REJECTED"]


def test_a_replace_is_checked_in_place_of_the_order(place, control, trader):
    order_id = place("A", 40, 2000)
    for price in ("50", "51"):
        trader.post(REPLACE, orderId=order_id, price=price)
    assert (control.orders()[0]["price"], trader.balance()["openOrders"]) == ("50", "1000000.00")


def test_a_fill_cancels_what_is_no_longer_funded(place, control):
    place("A", 40, 2000), place("B", 40, 400), place("B", 40, 400), place("C", 40, 500)
    control.quote("A", "sell", "0.40", "2000000")
    assert states(control) == ["FILLED", "NEW", "CANCELED", "NEW"]
    assert control.executions()[-1]["unsolicitedCancelReason"]


@pytest.mark.parametrize("reopened", [False, True])
@pytest.mark.parametrize(
    ("changes", "kept"),
    [
        ([{"orderQty": "50000"}], True),
        ([{}], True),
        ([{"orderQty": "200000"}], False),
        ([{"price": "39"}, {"price": "40"}], False),
    ],
)
def test_priority_survives_only_a_size_cut(place, control, trader, changes, kept, reopened):
    first, _ = place("A", 40, 1), place("A", 40, 1)
    for change in changes:
        assert trader.post(REPLACE, orderId=first, **change).status_code == 200
    for state in ("SUSPENDED", "OPEN") if reopened else ():
        control.set_instrument_state("A", state)
    control.quote("A", "sell", "0.40", "1")
    assert [state == "PARTIALLY_FILLED" for state in states(control)] == [kept, not kept]


@pytest.mark.parametrize(
    ("side", "stop", "state"),
    [
        ("BUY", 49, "REJECTED"),
        ("BUY", 50, "NEW"),
        ("BUY", 51, "NEW"),
        ("SELL", 49, "NEW"),
        ("SELL", 50, "NEW"),
        ("SELL", 51, "REJECTED"),
    ],
)
def test_the_stop_limit_rule(place, control, side, stop, state):
    place("A", 50, 1, side=f"SIDE_{side}", type="ORDER_TYPE_STOP_LIMIT", stopPrice=str(stop))
    assert states(control) == [state]
