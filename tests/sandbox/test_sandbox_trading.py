from datetime import UTC, datetime, timedelta

import pytest

from pmx_sandbox.defaults import ACCOUNTS

ORDERS = "/v1/trading/orders"
IOC = "TIME_IN_FORCE_IMMEDIATE_OR_CANCEL"


def outcomes(control):
    return [(order["state"].removeprefix("ORDER_STATE_"), order["cumQty"]) for order in control.orders()]


@pytest.fixture
def thin_book(control):
    control.clear_book("DEMO-RAIN")
    control.quote("DEMO-RAIN", "sell", "0.62", "4")
    control.quote("DEMO-RAIN", "sell", "0.70", "4")


def test_crossing_order_fills_at_the_resting_price_and_pays_a_fee(trader, control):
    trader.place(price="65")
    [order] = control.orders()
    assert (order["avgPx"], order["commissionNotionalTotalCollected"]) == ("62", "1400")
    assert trader.balance()["balance"] == "999993.66"


def test_resting_orders_fill_by_price_then_time(trader, control):
    control.clear_book("DEMO-RAIN")
    for price in ("50", "50", "51"):
        trader.place(price=price)
    control.quote("DEMO-RAIN", "sell", "0.50", "15")
    assert outcomes(control) == [("PARTIALLY_FILLED", "500"), ("NEW", "0"), ("FILLED", "1000")]
    assert trader.balance()["openOrders"] == "7.50"


@pytest.mark.usefixtures("thin_book")
@pytest.mark.parametrize(
    ("terms", "outcome"),
    [
        ({"timeInForce": IOC}, ("EXPIRED", "400")),
        ({"timeInForce": "TIME_IN_FORCE_FILL_OR_KILL"}, ("EXPIRED", "0")),
        ({"type": "ORDER_TYPE_MARKET_TO_LIMIT", "timeInForce": IOC}, ("EXPIRED", "800")),
        ({"type": "ORDER_TYPE_MARKET_TO_LIMIT"}, ("PARTIALLY_FILLED", "800")),
    ],
)
def test_remainder_follows_the_time_in_force(trader, control, terms, outcome):
    trader.place(**terms)
    assert outcomes(control) == [outcome]


@pytest.mark.parametrize("kind", ["ORDER_TYPE_STOP", "ORDER_TYPE_STOP_LIMIT"])
def test_stop_waits_for_a_trade_at_its_price(trader, control, kind):
    trader.place(type=kind, stopPrice="62")
    assert outcomes(control) == [("NEW", "0")]
    control.quote("DEMO-RAIN", "buy", "0.62", "1")
    assert outcomes(control) == [("FILLED", "1000")]


def test_good_till_time_expires_and_day_does_not(trader, control):
    good_till = (datetime.now(UTC) + timedelta(hours=1)).isoformat()
    trader.place(price="50", timeInForce="TIME_IN_FORCE_GOOD_TILL_TIME", goodTillTime=good_till)
    trader.place(price="50", timeInForce="TIME_IN_FORCE_DAY")
    control.advance(2 * 86400)
    assert outcomes(control) == [("EXPIRED", "0"), ("NEW", "0")]


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ({"symbol": "NOPE"}, "UNKNOWN_SYMBOL"),
        ({"symbol": "DEMO-CLOSED"}, "EXCHANGE_CLOSED"),
        ({"symbol": "DEMO-RATES", "price": "553"}, "INVALID_PRICE_INCREMENT"),
        ({"price": "100"}, "PRICE_OUT_OF_BOUNDS"),
        ({"orderQty": "-1"}, "INCORRECT_QUANTITY"),
        ({"orderQty": "900000000"}, "EXCHANGE_OPTION"),
        ({"participateDontInitiate": True}, "EXCHANGE_OPTION"),
    ],
)
def test_business_reject_comes_after_a_200_or_as_a_422(trader, control, terms, reason):
    assert trader.insert(**terms).status_code == 200
    control.configure(business_reject="422")
    assert trader.insert(**terms).status_code == 422
    assert [each["orderRejectReason"] for each in control.executions()] == [f"ORD_REJECT_REASON_{reason}"]


@pytest.mark.parametrize(
    "terms", [{"price": "0.62"}, {"side": "buy"}, {"orderQty": None}, {"clordId": "a b"}]
)
def test_malformed_order_is_a_400(trader, control, terms):
    assert trader.insert(**terms).status_code == 400
    assert control.orders() == []


@pytest.mark.parametrize(
    ("first", "second", "trades"), [("", "", True), ("", "a", True), ("a", "b", True), ("a", "a", False)]
)
def test_own_orders_trade_unless_they_share_a_self_match_id(trader, control, first, second, trades):
    trader.place(price="61", selfMatchPreventionId=first)
    trader.place(price="61", side="SIDE_SELL", selfMatchPreventionId=second)
    assert outcomes(control) == ([("FILLED", "1000")] * 2 if trades else [("NEW", "0"), ("REJECTED", "0")])


def test_clord_id_is_taken_only_while_its_order_is_open(trader, control):
    trader.place(price="50", clordId="a")
    assert trader.insert(clordId="a").status_code == 409
    control.configure(duplicate_clord_id="late_reject")
    trader.place(clordId="a")
    assert trader.post(f"{ORDERS}/cancel", clordId="a", symbol="DEMO-RAIN").json() == {}
    trader.place(clordId="a")
    trader.place(clordId="a")
    assert [state for state, _ in outcomes(control)] == ["CANCELED", "REJECTED", "FILLED", "FILLED"]


def test_cancel_of_a_filled_or_unknown_order_is_refused(trader):
    assert trader.post(f"{ORDERS}/cancel", orderId=trader.place(), symbol="DEMO-RAIN").status_code == 409
    assert trader.post(f"{ORDERS}/cancel", orderId="nope", symbol="DEMO-RAIN").status_code == 404


def test_cancel_can_rename_its_order(trader, control):
    control.configure(cancel_renames=True, search_lag=0)
    trader.post(
        f"{ORDERS}/cancel", orderId=trader.place(price="50", clordId="a"), clordId="b", symbol="DEMO-RAIN"
    )
    assert trader.search("orders", clordId="a") == {}
    assert len(trader.search("orders", clordId="b")["order"]) == 1


def test_replace_can_cross(trader, control):
    trader.post(f"{ORDERS}/replace", orderId=trader.place(price="50"), symbol="DEMO-RAIN", price="62")
    assert outcomes(control) == [("FILLED", "1000")]
    assert trader.balance()["openOrders"] == "0.00"


def test_orders_entered_before_the_open_match_at_it(trader, control):
    control.set_instrument_state("DEMO-RAIN", "PREOPEN")
    trader.place()
    assert outcomes(control) == [("NEW", "0")]
    control.set_instrument_state("DEMO-RAIN", "OPEN")
    assert outcomes(control) == [("FILLED", "1000")]


def test_preview_places_nothing(trader, control):
    assert trader.post(f"{ORDERS}/preview", request=trader.order()).json()["previewOrder"]["price"] == "62"
    assert control.orders() == []


def test_list_can_answer_in_reverse_and_holds_twenty(trader, control):
    control.configure(list_reply_order="reversed")
    responses = trader.post(f"{ORDERS}/list", requests=[trader.order()] * 3).json()["responses"]
    assert [each["orderId"] for each in responses] == [order["id"] for order in reversed(control.orders())]
    assert trader.post(f"{ORDERS}/list", requests=[trader.order()] * 21).status_code == 413


def test_open_orders_omit_zero_values_unless_told_otherwise(trader, control):
    trader.place(price="50", clordId="0")
    [order] = trader.get(f"{ORDERS}/open").json()["orders"]
    assert order.keys() & {"state", "cumQty", "clordId"} == {"clordId"}
    control.configure(omit_zero_values=False)
    assert trader.get(f"{ORDERS}/open", accounts=ACCOUNTS).json()["orders"] == control.orders()
    trader.post(f"{ORDERS}/cancel/all-open")
    assert trader.get(f"{ORDERS}/open").json() == {"orders": []}


def test_reference_data_leaves_out_unknown_and_unlisted_symbols(trader, control):
    control.add_instruments(["COMBO"], listed=False)
    reply = trader.post("/v1/refdata/instruments", symbols=["DEMO-WHOLE", "DEMO-CLOSED", "COMBO", "NOPE"])
    whole, closed = reply.json()["instruments"]
    assert (whole["fractionalQtyScale"], whole["tickSize"], "state" in closed) == ("0", 0.01, False)
    trader.place(symbol="COMBO")
    assert outcomes(control) == [("NEW", "0")]


@pytest.mark.usefixtures("thin_book")
def test_book_shows_the_best_prices_first(trader):
    offers = trader.get("/v1/orderbook/DEMO-RAIN").json()["offers"]
    assert offers == [{"px": "62", "qty": "400"}, {"px": "70", "qty": "400"}]
    assert trader.get("/v1/orderbook/DEMO-RATES/bbo").json()["spread"] == "5"
