import pytest

from pmx_sandbox.defaults import ACCOUNTS
from tests.support.desk import order


def cross(desk, **changes):
    """The sell reaches another firm's bid for 4, then our own for 10, then the sandbox's at 0.60."""
    desk.control.quote("DEMO-RAIN", "buy", "0.61", "4")
    desk.place(order("resting", price="0.61"))
    desk.place(order("incoming", side="sell", price="0.60", quantity="14", **changes))
    desk.reconcile()
    return [(e.status, e.reason, e.filled_quantity) for e in map(desk.entry, ("resting", "incoming"))]


@pytest.mark.parametrize("in_lists", ["false", "true"])
@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("", [("open", None, 0), ("rejected", "self_match", 0)]),
        ("cancel_resting", [("canceled", "self_match", 0), ("filled", None, 14)]),
        ("off", [("filled", None, 10), ("filled", None, 14)]),
    ],
)
def test_the_setting_decides_what_happens_when_an_account_meets_itself(desk, setting, expected, in_lists):
    assert cross(desk.another(SELF_MATCH_PREVENTION=setting, SEND_IN_LISTS=in_lists)) == expected


def test_a_refusal_at_once_has_the_same_reason(desk, control):
    control.configure(business_reject="422")
    assert cross(desk.another(SELF_MATCH_PREVENTION="reject"))[1] == ("rejected", "self_match", 0)


def test_two_accounts_trade_with_each_other(desk):
    assert cross(desk, account=ACCOUNTS[1]) == [("filled", None, 10), ("filled", None, 14)]
