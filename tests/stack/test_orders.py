import json

import pytest

from tests.support.desk import INSERT, order, resting

REQUESTED, UPDATED = "Order Requested", "Order Updated"


def at_exchange(stage, order_id):
    return [each for each in stage.deployment.control.orders() if each["clordId"] == order_id]


def test_an_event_becomes_one_order_and_its_outcomes_come_back(stage, new_id):
    order_id = new_id()
    stage.stack.put_events([(REQUESTED, order(order_id, quantity=16.90))] * 3)
    submitted = stage.outcomes.wait(UPDATED, client_order_id=order_id, status="submitted")
    filled = stage.outcomes.wait(UPDATED, stage.reconcile, client_order_id=order_id, status="filled")
    [placed] = at_exchange(stage, order_id)
    assert (placed["orderQty"], placed["id"]) == ("1690", filled["exchange_order_id"])
    assert (filled["filled_quantity"], filled["average_price"]) == ("16.9", "0.62")
    assert filled["version"] > submitted["version"]
    assert filled["request"]["symbol"] == "DEMO-RAIN"


def test_an_event_becomes_a_fill_reported_in_the_terms_of_its_outcome(stage, new_id):
    detail = order(order_id := new_id(), symbol="DEMO-WHOLE", outcome="no", quantity="4", price="0.30")
    stage.stack.put_events([(REQUESTED, detail)])
    fill = stage.outcomes.wait("Fill Reported", timeout=20, client_order_id=order_id)
    filled = stage.outcomes.wait(UPDATED, client_order_id=order_id, status="filled")
    assert (fill["outcome"], fill["quantity"], fill["price"]) == ("no", "4", "0.3")
    assert (fill["fee"], fill["requested_by"]) == (filled["fee"], "pmx.cli")
    assert fill["execution_id"] in [each["id"] for each in stage.deployment.control.executions()]


def test_denials_and_refusals_are_published(stage, new_id):
    order_id = new_id()
    stage.stack.put_events([(REQUESTED, order(order_id, quantity=1000)), (REQUESTED, {"symbol": "X"})])
    assert stage.outcomes.wait(UPDATED, client_order_id=order_id)["reason"] == "order_notional_exceeded"
    assert stage.outcomes.wait("Request Refused", request={"symbol": "X"})["reason"] == "invalid_id"


def test_a_postponed_order_comes_back_through_the_queue(stage, new_id):
    order_id = new_id()
    stage.deployment.control.inject(INSERT, "status", status=429, seconds=2, match=order_id)
    stage.stack.put_events([(REQUESTED, order(order_id))])
    assert stage.outcomes.wait(UPDATED, timeout=40, client_order_id=order_id)["status"] != "denied"
    assert len(at_exchange(stage, order_id)) == 1


def test_after_a_5xx_trading_goes_on_and_an_operator_resolves_the_unknown(stage, new_id, pmx):
    lost, later = new_id(), new_id()
    stage.deployment.control.inject(INSERT, "status", status=500, match=lost)
    stage.stack.put_events([(REQUESTED, order(lost))])
    stage.outcomes.wait(UPDATED, client_order_id=lost, status="unknown")
    stage.stack.put_events([(REQUESTED, order(later))])
    stage.outcomes.wait(UPDATED, client_order_id=later, status="submitted")
    pmx("orders", "resolve", lost, "--as", "not_placed", "--why", "Confirmed by support")
    assert "arn:aws" in stage.outcomes.wait(UPDATED, client_order_id=lost, status="denied")["message"]


def test_a_halt_event_cancels_and_denies_until_an_operator_resumes(stage, new_id, pmx):
    working, blocked = new_id(), new_id()
    stage.stack.put_events([(REQUESTED, resting(working))])
    stage.outcomes.wait(UPDATED, client_order_id=working)
    stage.put("halt")
    try:
        stage.outcomes.wait(UPDATED, stage.reconcile, client_order_id=working, status="canceled")
        stage.stack.put_events([(REQUESTED, order(blocked))])
        assert stage.outcomes.wait(UPDATED, client_order_id=blocked)["reason"] == "halted"
    finally:
        assert "trading again" in pmx("resume").stdout


def test_an_operator_halts_from_the_command_line(stage, pmx):
    pmx("halt", "Checking fills", "--cancel-open")
    try:
        assert stage.stack.wiring.ledger.controls.halt_in_force().reason == "Checking fills"
    finally:
        pmx("resume")


def test_our_own_events_are_not_requests(stage, new_id):
    ours, theirs, bus = new_id(), new_id(), stage.stack.outputs["EventBusName"]
    entries = [
        {
            "EventBusName": bus,
            "Source": source,
            "DetailType": REQUESTED,
            "Detail": json.dumps(order(order_id)),
        }
        for source, order_id in (("pmx", ours), ("strategy", theirs))
    ]
    stage.stack.client("events").put_events(Entries=entries)
    stage.outcomes.wait(UPDATED, client_order_id=theirs)
    assert at_exchange(stage, ours) == []


@pytest.mark.parametrize("secret", ["token", "key"])
def test_logs_hold_no_secret(stage, pmx, secret):
    stage.reconcile()
    if secret == "token":
        [text] = pmx("token").stdout.splitlines()
    else:
        arn = stage.stack.outputs["PrivateKeySecretArn"]
        text = stage.stack.client("secretsmanager").get_secret_value(SecretId=arn)["SecretString"].split()[9]
    logs = stage.stack.client("logs").filter_log_events(logGroupName=stage.stack.outputs["LogGroupName"])
    written = json.dumps(logs["events"]) + stage.deployment.emulator.log.read_text()
    assert "Reconciliations" in written
    assert text[-40:] not in written
