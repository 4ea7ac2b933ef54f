import pytest

from pmx_sandbox.defaults import ACCOUNTS
from tests.orders.test_stopping import CANCEL_LIST, working
from tests.support.desk import resting
from tests.support.hooks import Hooked


@pytest.mark.parametrize(
    ("detail", "left"),
    [
        ({}, []),
        ({"symbol": "DEMO-RAIN"}, ["rates"]),
        ({"Symbols": ["demo-rates", "X"], "_trace": 1}, ["rain", "hedge", "other"]),
        ({"account": ACCOUNTS[1]}, ["rain", "rates", "other"]),
        ({"account": "main", "symbol": "DEMO-RAIN", "requested_by": ""}, ["rates", "hedge"]),
        ({"requestedBy": "test"}, ["other"]),
    ],
)
def test_it_cancels_what_matches_and_does_not_halt(desk, control, detail, left):
    for each in (
        resting("rain"),
        resting("rates", symbol="DEMO-RATES"),
        resting("hedge", account=ACCOUNTS[1]),
    ):
        desk.place(each)
    other = desk.delivery(resting("other"))
    other.source = "another.strategy"
    desk.placer.handle([other])
    desk.mass_cancel(**detail)
    assert (working(control), desk.refusals()) == (left, [])
    assert desk.placed(resting("next")).status == "submitted"


def test_a_filter_that_is_not_understood_cancels_more_and_says_so(desk, control):
    desk.place(resting())
    desk.mass_cancel(venue="x")
    assert (working(control), [each.reason for each in desk.refusals()]) == ([], ["unknown_field"])


def test_many_go_in_lists_and_a_redelivery_leaves_later_orders_alone(desk, control):
    desk.place(*(resting(f"o-{n}") for n in range(30)))
    delivery = desk.mass_cancel()
    desk.place(resting("later"))
    delivery.time = desk.clock.now()
    desk.to_cancel_queue(delivery)
    desk.reconcile()
    assert (working(control), len(control.calls(CANCEL_LIST))) == (["later"], 2)


def test_an_order_that_was_still_in_its_queue_is_never_sent(desk, control):
    desk.place(resting("warm", symbol="DEMO-RATES"))
    queued = [desk.delivery(resting("covered")), desk.delivery(resting("spared", symbol="DEMO-RATES"))]
    desk.another().mass_cancel(symbol="DEMO-RAIN")
    desk.placer.handle([*queued, desk.delivery(resting("later"))])
    assert (desk.entry("covered").reason, len(control.orders())) == ("canceled_before_send", 3)


def test_the_reconciler_catches_what_the_cancel_did_not(desk, control):
    desk.place(resting())
    with pytest.MonkeyPatch.context() as index:
        index.setattr(desk.ledger, "outstanding", lambda _: [])  # The index has yet to show it.
        desk.mass_cancel()
    assert working(control) == ["o-1"]
    desk.reconcile()
    assert working(control) == []


def test_two_at_once_are_both_kept(desk, aws, control):
    queued = [desk.delivery(resting("rain")), desk.delivery(resting("rates", symbol="DEMO-RATES"))]
    others = []

    def before_the_write(operation, _, call):
        if operation == "transact_write_items" and not others:
            others.append(desk.mass_cancel(symbol="DEMO-RATES"))
        return call()

    desk.another(Hooked(aws, before_the_write)).mass_cancel(symbol="DEMO-RAIN")
    desk.another().placer.handle(queued)
    assert control.orders() == []


def test_a_second_one_with_the_same_filters_covers_the_orders_since_the_first(desk, control):
    desk.mass_cancel()
    queued = desk.delivery(resting())
    desk.mass_cancel()
    desk.another().placer.handle([queued])
    assert control.orders() == []


def test_an_older_one_that_comes_late_does_not_hide_a_newer_one(desk, control):
    queued = desk.delivery(resting())
    desk.mass_cancel()
    desk.to_cancel_queue(desk.delivery({}, "Mass Cancel Requested", age=30))
    desk.another().placer.handle([queued])
    assert control.orders() == []


def test_a_mass_cancel_dated_ahead_does_not_stop_later_orders(desk, control):
    """The sender may set an event's `Time`, and boto3 takes a naive local time for UTC."""
    desk.to_cancel_queue(desk.delivery({}, "Mass Cancel Requested", age=-7200))
    desk.pass_time(600)
    assert desk.placed(resting()).status == "submitted"


def test_a_mass_cancel_reaches_a_resting_order_that_was_dated_ahead(desk, control):
    desk.place(resting(), age=-30)
    desk.pass_time(5)
    desk.mass_cancel()
    desk.reconcile()
    assert working(control) == []
