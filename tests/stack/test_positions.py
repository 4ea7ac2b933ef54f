import json

from pmx_cli.demo import replacing

RAIN = ("orders", "place", "--symbol", "DEMO-RAIN")


def test_an_operator_requotes_reduces_during_a_halt_and_cancels_what_is_left(stage, pmx, new_id):
    bid, offer = new_id(), new_id()
    pmx(*RAIN, "--side", "buy", "--quantity", "5", "--price", "0.62")
    pmx(*RAIN, "--side", "buy", "--quantity", "10", "--price", "0.40", "--id", bid)
    new, again = (json.loads(pmx("orders", "replace", bid, "--price", "0.41", "--json").stdout) for _ in "12")
    assert (new["status"], new["leaves_quantity"]) == ("open", "10")
    assert again["client_order_id"] == new["client_order_id"]

    reduce = (*RAIN, "--side", "sell", "--price", "0.99", "--reduce-only", "--quantity")
    pmx("halt", "--allow-reducing")
    try:
        assert "would_not_reduce" in pmx(*reduce, "9000", expect=1).stdout
        pmx(*reduce, "1", "--id", offer)
        assert "Reduce-only orders pass" in pmx("status", "--json", expect=1).stdout
    finally:
        pmx("resume")

    pmx("orders", "cancel", "--all", "--symbol", "", expect=2)
    filters = ("--symbol", "DEMO-RAIN", "--account", "main", "--requested-by", "pmx.cli")
    ended = json.loads(pmx("orders", "cancel", "--all", *filters, "--json").stdout)
    ours = {offer, new["client_order_id"]}
    assert {each["client_order_id"] for each in ended if each["status"] == "canceled"} >= ours
    assert not ours & {each.client_order_id for each in stage.stack.wiring.exchange.orders.open()}


def test_the_example_events_replace_an_order_and_cancel_it(stage, capsys):
    replacing.play(stage)
    assert "demo-requote at 0.41" in capsys.readouterr().out
