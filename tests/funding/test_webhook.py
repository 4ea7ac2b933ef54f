import json

import pytest


def test_a_request_is_durable_before_it_is_acknowledged_and_remembered_for_good(treasury, control):
    assert treasury.post(treasury.body()) == 202
    treasury.queue.clear()  # A crash between the write and the queue.
    assert treasury.reconciled().status == "submitted"
    treasury.desk.pass_time(400 * 86400)
    assert treasury.post(treasury.body(amount=100, method="AEROPAY", currency="usd")) == 200
    assert treasury.post(treasury.body(amount="100.01")) == 409
    assert (treasury.queue, len(control.deposits())) == ([], 1)
    assert treasury.desk.refusals()[0].event().deposit_id == "d-1"


def test_the_exact_bytes_are_signed(treasury):
    body = treasury.body()
    assert treasury.webhook.receive(body + b" ", treasury.headers(body))[0] == 401
    assert treasury.webhook.receive(body, {})[0] == 401
    assert treasury.entry() is None


def test_any_header_case_and_any_of_several_signatures(treasury):
    body = treasury.body()
    headers = {name.title(): value for name, value in treasury.headers(body).items()}
    headers["Webhook-Signature"] = f"junk v1,\u00e9 v2,AAAA v1,AAAA {headers['Webhook-Signature']}"
    assert treasury.webhook.receive(body, headers)[0] == 202


@pytest.mark.parametrize(("offset", "status"), [(-310, 401), (-280, 202), (280, 202), (310, 401)])
def test_the_timestamp_may_be_five_minutes_off(treasury, offset, status):
    assert treasury.post(treasury.body(), offset=offset) == status


@pytest.mark.parametrize("stored", [None, "whsec_", "whsec_AAAA", "c2VjcmV0c2VjcmV0c2VjcmV0c2VjcmV0"])
def test_without_a_real_secret_everything_is_refused(unset, stored):
    if stored:
        unset.secrets.put_secret_value(SecretId=unset.secret_id, SecretString=stored)
    assert unset.post(unset.body(), secret=stored if stored and len(stored) > 6 else "whsec_AAAA") == 401


def test_the_previous_secret_works_for_a_day(treasury, clock):
    old = treasury.secret
    assert treasury.post(treasury.body("before")) == 202
    treasury.rotate()
    clock.sleep(6)
    assert [treasury.post(treasury.body("new")), treasury.post(treasury.body("old"), secret=old)] == [
        202,
        202,
    ]
    clock.sleep(86400)
    assert [treasury.post(treasury.body("new")), treasury.post(treasury.body("old"), secret=old)] == [
        200,
        401,
    ]


def test_bad_signatures_do_not_run_up_secret_reads(treasury):
    assert {treasury.post(treasury.body(), secret="whsec_AAAA") for _ in range(200)} == {401}
    assert len(treasury.secret_reads) == 2


@pytest.mark.parametrize(
    ("body", "status"),
    [(b" " * 65537, 413), (b"[" * 60000, 400), (b"\xff", 400), (b"", 400), (b"[]", 422)],
    ids=["big", "deep", "binary", "empty", "list"],
)
def test_an_unusable_body_is_refused(treasury, body, status):
    assert treasury.post(body) == status


@pytest.mark.parametrize(
    "changes",
    [{"amount": bad} for bad in (0, -5, "1.005", 0.30000001, "NaN", "1e400", True, "1,000", None)]
    + [{"currency": "EUR"}, {"method": "wire"}, {"ammount": 1}, {"deposit_id": "a b"}],
)
def test_a_bad_field_is_named_and_does_not_use_up_the_id(treasury, changes):
    body = treasury.body(**changes)
    status, answer = treasury.webhook.receive(body, treasury.headers(body))
    assert (status, next(iter(changes)) in answer["message"]) == (422, True)
    assert treasury.post(treasury.body()) == 202


def test_svix_headers_stand_for_the_standard_ones(treasury):
    body = treasury.body()
    headers = {name.replace("webhook", "Svix"): value for name, value in treasury.headers(body).items()}
    assert treasury.webhook.receive(body + b" ", headers)[0] == 401
    assert treasury.webhook.receive(body, headers | {"webhook-id": "added by a proxy"})[0] == 202


def enveloped(treasury, **changes):
    envelope = {"type": "deposit.requested", "timestamp": "2026-03-08T21:00:00Z", "id": "evt_1"}
    return json.dumps(envelope | {"data": json.loads(treasury.body())} | changes).encode()


def test_an_envelope_and_another_spelling_are_the_same_deposit(treasury):
    assert treasury.post(enveloped(treasury)) == 202
    assert treasury.post(treasury.body()) == 200
    assert treasury.post(treasury.body(amount=99.99999999999999, currency="").replace(b"t_id", b"tId")) == 200


@pytest.mark.parametrize(
    "changes", [{"type": "deposit.cancelled"}, {"type": None}, {"type": ""}, {"amount": "5"}, {"data": None}]
)
def test_any_other_envelope_never_charges(treasury, changes):
    assert treasury.post(enveloped(treasury, **changes)) == 422
    assert (treasury.entry(), treasury.queue) == (None, [])
