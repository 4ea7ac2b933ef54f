"""Each test shows a fault, and fails until that is fixed."""

from pmx.errors import NotSent
from pmx_sandbox.defaults import ACCOUNTS
from tests.orders.test_positions import closing, hold
from tests.orders.test_replacing import fill, replacement
from tests.orders.test_stopping import working
from tests.support.desk import INSERT, order, resting
from tests.support.hooks import Hooked


def position(desk):
    return sum(each.quantity for each in desk.exchange.positions.list(ACCOUNTS[0], symbol="DEMO-RAIN"))


def test_reduce_only_counts_a_plain_order_sent_after_its_reading_without_max_position(desk, aws, control):
    hold(control, "10")
    control.quote("DEMO-RAIN", "buy", "0.60", "100")
    sent = []

    def before_the_claim(operation, _, call):
        if operation == "transact_write_items" and not sent:
            sent.extend(desk.place(order("plain", side="sell", price="0.60")))
        return call()

    desk.another(Hooked(aws, before_the_claim)).place(closing(price="0.60"))
    assert position(desk) == 0


def test_reduce_only_counts_a_plain_order_of_its_batch_without_max_position(desk, control):
    hold(control, "10")
    control.quote("DEMO-RAIN", "buy", "0.60", "100")
    desk.place(order("plain", side="sell", price="0.60"), closing(price="0.60"))
    assert position(desk) == 0


def test_an_order_that_the_ledger_knows_is_open_counts_before_the_list_shows_it(desk, control):
    desk = desk.another(MAX_POSITION="25")
    desk.place(resting("a", quantity="20"))
    assert desk.reconciled("a").status == "open"  # As the stream does within milliseconds.
    control.inject(f"{INSERT}/open", "status", status=200, body={})
    desk.place(resting("b", quantity="20"))
    assert working(control) == ["a"]


def test_a_replacement_that_comes_before_the_reply_is_not_counted_with_the_old_order(desk, aws, control):
    desk, early = desk.another(MAX_POSITION="10"), []

    def before_the_record(operation, _, call):
        if control.orders() and not early:
            early.extend(desk.place(replacement()))
        return call()

    desk.another(Hooked(aws, before_the_record)).place(resting("a"))
    desk.placer.handle(early)
    assert (desk.entry("b").reason, working(control)) == (None, ["b"])


def test_two_partly_filled_orders_can_be_replaced_in_one_batch(desk, control):
    desk, rates = desk.another(MAX_POSITION="10"), {"symbol": "DEMO-RATES"}
    control.clear_book("DEMO-RATES")
    desk.place(resting("a"), resting("x", **rates))
    fill(control, "3")
    control.quote("DEMO-RATES", "sell", "0.40", "3")
    now = desk.clock.now()
    desk.clock.now = lambda: now + desk.clock.skipped  # A quick machine.
    desk.place(replacement(), replacement("y", "x", **rates))
    assert (desk.entry("b").reason, desk.entry("y").reason) == (None, None)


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


def test_a_position_that_hangs_does_not_hold_up_an_order_that_needs_none(desk, control, monkeypatch):
    def hangs(*_, **__):
        desk.clock.sleep(20)
        raise NotSent("It timed out.")

    monkeypatch.setattr(desk.exchange.positions, "list", hangs)
    desk.clock.deadline = desk.clock.now() + 30
    desk.place(resting("plain", symbol="DEMO-RATES"), closing())
    assert working(control) == ["plain"]
