import pytest

ORDERS = "/v1/trading/orders"


def working(control):
    return [order["state"] == "ORDER_STATE_NEW" for order in control.orders()]


@pytest.mark.parametrize("action", ["cancel", "replace"])
@pytest.mark.parametrize("renames", [False, True])
def test_the_orders_own_clord_id_is_a_duplicate(trader, control, action, renames):
    control.configure(cancel_renames=renames)
    request = {"orderId": trader.place(price="50", clordId="a"), "symbol": "DEMO-RAIN", "clordId": "a"}
    reply = trader.post(f"{ORDERS}/{action}", **request)
    assert reply.status_code == 409
    assert "ClOrdID already in use" in reply.json()["message"]
    assert len(control.executions()) == 1
    control.configure(cancel_own_clord_id="accepted")
    assert trader.post(f"{ORDERS}/{action}", **request).status_code == 200
    assert len(control.executions()) == 2


@pytest.mark.parametrize(
    ("extra", "status"),
    [({}, 200), ({"symbol": "DEMO-RAIN"}, 200), ({"clordId": "b"}, 200), ({"symbol": "DEMO-RATES"}, 404)],
)
def test_an_order_id_is_enough_to_cancel(trader, control, extra, status):
    order_id = trader.place(price="50", clordId="a")
    assert trader.post(f"{ORDERS}/cancel", orderId=order_id, **extra).status_code == status
    assert working(control) == [status != 200]


@pytest.mark.parametrize(("bad", "error"), [("unknown", 404), ("ended", 409), ("repeated", 409)])
@pytest.mark.parametrize(
    ("setting", "fails", "left"),
    [
        ("stops", True, [False, True]),
        ("refuses_all", True, [True, True]),
        ("skips", False, [False, False]),
        ("ignores_rest", False, [False, True]),
    ],
)
def test_a_list_with_one_bad_item(trader, control, bad, error, setting, fails, left):
    control.configure(cancel_list_bad_item=setting)
    first, last = trader.place(price="50"), trader.place(price="50")
    middle = {"unknown": "nope", "ended": trader.place(), "repeated": first}[bad]
    reply = trader.post(f"{ORDERS}/cancel/list", requests=[{"orderId": n} for n in (first, middle, last)])
    assert reply.status_code == (error if fails else 200)
    assert working(control)[:2] == left
