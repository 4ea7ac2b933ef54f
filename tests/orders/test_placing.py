from datetime import timedelta

import pytest

from pmx.clock import rfc3339
from tests.support.desk import INSERT, order, resting

FAR = "2100-01-01T00:00:00Z"


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (
            {"quantity": 16.90},
            {"orderQty": "1690", "price": "62", "timeInForce": "TIME_IN_FORCE_GOOD_TILL_CANCEL"},
        ),
        ({"outcome": "NO", "side": "Buy", "price": 0.3}, {"side": "SIDE_SELL", "price": "70"}),
        (
            {"type": "market", "price": None},
            {"type": "ORDER_TYPE_MARKET_TO_LIMIT", "timeInForce": "TIME_IN_FORCE_IMMEDIATE_OR_CANCEL"},
        ),
        (
            {"type": "stop", "price": None, "stop_price": "0.7"},
            {"type": "ORDER_TYPE_STOP", "stopPrice": "70"},
        ),
        (
            {"type": "stop_limit", "outcome": "no", "price": "0.5", "stop_price": "0.55"},
            {"type": "ORDER_TYPE_STOP_LIMIT", "price": "50", "stopPrice": "45"},
        ),
        ({"time_in_force": "gtt", "good_till": "2100-01-01T01:00:00+01:00"}, {"goodTillTime": FAR}),
        ({"time_in_force": "fok"}, {"timeInForce": "TIME_IN_FORCE_FILL_OR_KILL"}),
        ({"time_in_force": "day", "price": "0.4", "post_only": True}, {"participateDontInitiate": True}),
        ({"account": "firms/sandbox/accounts/hedge"}, {"account": "firms/sandbox/accounts/hedge"}),
    ],
)
def test_each_kind_of_order_reaches_the_exchange(desk, control, changes, expected):
    entry = desk.placed(order(**changes))
    [call] = control.calls(INSERT)
    assert expected.items() <= call["body"].items()
    assert (entry.status, entry.exchange_id, entry.version) == ("submitted", control.orders()[0]["id"], 1)
    assert control.orders()[0]["state"] != "ORDER_STATE_REJECTED"


@pytest.mark.parametrize(
    ("changes", "reason", "words"),
    [
        ({"price": "0.615"}, "off_tick", "multiple of $0.01"),
        ({"price": 62}, "price_out_of_range", "62 cents is 0.62"),
        ({"quantity": "1.005"}, "quantity_too_fine", "multiple of 0.01"),
        ({"symbol": "demo-rain"}, "unknown_symbol", "case-sensitive"),
        ({"symbol": "DEMO-CLOSED"}, "instrument_not_open", "closed"),
        ({"post_onyl": True}, "unknown_field", "Did you mean 'post_only'"),
        ({"valid_until": "2020-01-01T00:00:00Z"}, "request_expired", "expired"),
        ({"account": "firms/other/accounts/x"}, "account_not_allowed", "accounts/main"),
        ({"side": "sell", "quantity": 1021, "price": "0.02"}, "order_notional_exceeded", "$1,000.58"),
        ({"type": "market", "price": None, "quantity": 1001}, "order_notional_exceeded", "$1,001.00"),
        ({"symbol": "x" * 200_000}, "invalid_request", "symbol is 'xxx"),
    ],
)
def test_a_bad_order_is_denied_with_its_reason_and_not_sent(desk, control, changes, reason, words):
    entry = desk.placed(order(**changes))
    assert (entry.status, entry.reason, entry.version) == ("denied", reason, 1)
    assert words in entry.message
    assert control.calls(INSERT) == []


def test_a_request_expires_a_minute_after_its_event(desk):
    assert desk.placed(order("late"), age=61).reason == "request_expired"
    assert desk.placed(order("patient", valid_until=FAR), age=61).status == "submitted"


def test_symbol_allowlist(desk):
    strict = desk.another(ALLOWED_SYMBOLS="DEMO-RATES, DEMO-WHOLE")
    assert strict.placed(order()).reason == "symbol_not_allowed"
    assert strict.placed(order("o-2", symbol="DEMO-WHOLE")).status == "submitted"


def test_prod_without_limits_trades_nothing(desk):
    assert desk.another(ENVIRONMENT="prod", MAX_ORDER_NOTIONAL="").placed(order()).status == "denied"


def test_a_dry_run_places_nothing(desk, control):
    assert desk.placed(order(dry_run=True)).status == "previewed"
    assert len(control.calls(f"{INSERT}/preview")) == 1
    assert control.orders() == []


@pytest.mark.parametrize("bad_id", [None, "", "has space", "x" * 65, "é", 7.5, "line\n"])
def test_a_request_without_a_usable_id_is_refused(desk, bad_id):
    [delivery] = desk.place(order(bad_id))
    assert [each.reason for each in desk.refusals()] == ["invalid_id"]
    assert delivery.retry_after is None


def test_a_repeat_is_ignored_however_it_is_spelled(desk, control):
    desk.place(order(), order(), order(side="BUY", quantity=10.0, time_in_force="gtc", valid_until=FAR))
    desk.reconcile()
    desk.another().place(order())
    assert len(control.calls(INSERT)) == 1
    assert desk.refusals() == []


@pytest.mark.parametrize("other", [{"quantity": 11}, {"price": "0.615"}, {"typo": 1}])
def test_an_id_reused_with_other_content_changes_nothing(desk, control, other):
    first = desk.placed(order())
    assert desk.placed(order(**other)) == first
    assert [(each.reason, each.client_order_id) for each in desk.refusals()] == [("id_conflict", "o-1")]
    assert len(control.orders()) == 1


def test_one_bad_order_does_not_hold_up_its_batch(desk, control):
    control.inject(INSERT, "status", status=422, match="refused", body={"message": "Risk limit"})
    desk.place(
        *(resting(f"ok-{n}") for n in range(7)), order("bad", price="x"), order("refused"), order(None)
    )
    assert len(control.orders()) == 7
    assert desk.entry("refused").status == "rejected"
    assert "Risk limit" in desk.entry("refused").message


def test_a_missing_key_or_scope_is_denied_with_the_fix(desk, control):
    assert "pmx keys generate" in desk.another(PRIVATE_KEY_SECRET="absent").placed(order()).message
    control.configure(scopes=["read:instruments"])
    entry = desk.placed(order("o-2"))
    assert (entry.status, entry.reason) == ("denied", "missing_scope")


def test_good_till_in_the_past_is_denied(desk):
    past = rfc3339(desk.clock.utc() - timedelta(seconds=1))
    assert desk.placed(order(time_in_force="gtt", good_till=past)).status == "denied"


def test_a_malformed_order_repeated_with_more_time_is_still_a_repeat(desk):
    desk.place(order(price="x"), order(price="x", valid_until=FAR))
    assert (desk.entry().status, desk.refusals()) == ("denied", [])


@pytest.mark.parametrize("outcome", ["yes", "no"])
@pytest.mark.parametrize(
    ("side", "stop", "sent"),
    [
        ("buy", "0.49", False),
        ("buy", "0.50", True),
        ("buy", "0.51", True),
        ("sell", "0.51", False),
        ("sell", "0.49", True),
    ],
)
def test_a_stop_limit_that_the_exchange_forbids_is_not_sent(desk, outcome, side, stop, sent):
    entry = desk.placed(order(type="stop_limit", outcome=outcome, side=side, price="0.50", stop_price=stop))
    assert desk.reconciled().reason == (None if sent else "stop_price_invalid"), entry.message


@pytest.mark.parametrize("in_lists", ["true", "false"])
def test_only_an_order_from_the_command_line_is_marked_manual(desk, control, in_lists):
    desk = desk.another(SEND_IN_LISTS=in_lists)
    typed, automated = desk.delivery(order("typed")), desk.delivery(order("automated"))
    typed.source = "pmx.cli"
    desk.placer.handle([typed, automated])
    marks = {each["clordId"]: each["manualOrderIndicator"].rpartition("_")[2] for each in control.orders()}
    assert marks == {"typed": "MANUAL", "automated": "AUTOMATED"}
