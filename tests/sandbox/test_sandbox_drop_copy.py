"""Raw gRPC and bytes read by hand, so that the sandbox's message layout is not checked against itself."""

import time

import grpc
import pytest

from pmx_sandbox import Sandbox
from pmx_sandbox.defaults import ACCOUNTS, DROP_COPY_PARTICIPANT_ID

METHOD = "/polymarket.v1.DropCopyAPI/CreateDropCopySubscription"
FROM_THE_START = b"\x12\x02\x08\x01"


def fields(data):
    found, rest = {}, iter(data)

    def varint(byte):
        return byte if byte < 128 else byte - 128 + (varint(next(rest)) << 7)

    for byte in rest:
        tag, value = varint(byte), varint(next(rest))
        found.setdefault(tag >> 3, []).append(bytes(next(rest) for _ in range(value)) if tag & 7 else value)
    return found


def ids(response):
    return [fields(execution)[1][0].decode() for execution in fields(response).get(2, [])]


def after(response):
    [token] = fields(response)[1]
    return bytes([0x0A, len(token)]) + token


def status(stream):
    with pytest.raises((grpc.RpcError, StopIteration)):
        next(stream)
    return stream.code().value[0]


def trade(control, **options):
    control.trade(ACCOUNTS[0], "DEMO-RAIN", "sell", "0.50", "10", **options)
    return [execution["id"] for execution in control.executions()[-2:]]


@pytest.fixture
def connect(control, trader):
    control.configure(heartbeat_seconds=60)
    with grpc.insecure_channel(control.grpc_url().removeprefix("http://")) as channel:

        def connect(request=b"", participant=DROP_COPY_PARTICIPANT_ID):
            metadata = [("authorization", trader.session.headers["Authorization"])]
            metadata.append(("x-participant-id", participant))
            return channel.unary_stream(METHOD)(request, metadata=metadata, timeout=10)

        yield connect


def test_a_fill_is_pushed_with_the_exchanges_field_numbers(control, connect):
    control.configure(taker_fee="-0.04")
    stream = connect()
    assert ids(next(stream)) == []
    trade(control, clord_id="mine", at="2026-06-01T12:00:00.5Z")
    accepted, filled = fields(next(stream))[2]
    assert 5 not in fields(accepted)
    assert b"\x18\xe8\x07\x20\x32\x28\x02" in filled
    assert b"\x58\x01\x60\x98\xf8\xff\xff\xff\xff\xff\xff\xff\x01" in filled  # The taker's fee is -1000.
    assert fields(fields(filled)[8][0]) == {1: [1780315200], 2: [500_000_000]}
    order = {number: values[0] for number, values in fields(fields(filled)[2][0]).items()}
    expected = {2: 2, 3: 2, 4: 1000, 5: b"DEMO-RAIN", 6: b"mine", 7: 2, 8: ACCOUNTS[0].encode(), 9: 1000}
    expected |= {10: 50, 12: 2, 14: 50, 41: b"\x08\x32\x10\xe8\x07", 42: 2**64 - 1000, 48: 100, 49: 100}
    assert expected.items() <= order.items()


def test_the_cancels_of_maintenance_arrive_in_the_replay(control, trader, connect):
    trader.place(price="10")
    stream = connect()
    resume = after(next(stream))
    control.maintenance(True)
    assert (status(stream), status(connect(resume))) == (14, 14)
    control.maintenance(False)
    stream = connect(resume)
    [cancel] = map(fields, fields(next(stream))[2])
    assert (cancel[5], cancel[13], ids(next(stream))) == ([3], [3], [])
    seen = [(each["resume"], each["status"], each["open"]) for each in control.streams()]
    assert seen == [("none", 14, False), ("token", 14, False), ("token", None, True)]


def test_a_replay_leaves_out_what_was_wiped_or_is_too_old(control, connect):
    trade(control)
    control.wipe_executions()
    kept = trade(control)
    assert ids(next(connect(FROM_THE_START))) == kept
    control.advance(8 * 86400)
    assert ids(next(connect(FROM_THE_START))) == []


def test_bad_connects_get_their_status(control, trader, connect):
    resume = after(next(connect()))
    assert status(connect(resume + FROM_THE_START)) == status(connect(b"\xff")) == 3
    assert status(connect(participant="stranger")) == 7
    control.configure(stream_resume_status=11, scopes=["read:orders"])
    control.expire_resume_tokens()
    assert status(connect(resume)) == 11
    control.refuse_streams(13, times=1)
    trader.log_in()
    assert [status(connect()), status(connect())] == [13, 7]
    control.revoke_tokens()
    assert status(connect()) == 16


def test_twenty_streams_fit_and_a_cut_or_reset_ends_them(control, connect):
    streams = [connect() for _ in range(20)]
    assert all(next(stream) for stream in streams)
    assert status(connect()) == 8
    control.cut_streams(0)
    assert {status(stream) for stream in streams} == {0}
    stream = connect()
    next(stream)
    control.reset()
    assert status(stream) == 14


def test_streams_can_be_muted_late_and_repetitive(control, connect):
    earlier, muted = trade(control), connect()
    next(muted)
    control.mute_streams()
    control.configure(stream_duplicates=1, stream_lag=0.1)
    stream = connect()
    next(stream)
    began, later = time.monotonic(), trade(control)
    assert ids(next(stream)) == earlier + later
    assert time.monotonic() - began >= 0.1
    control.cut_streams()
    assert status(muted) == 14


def test_an_expiry_is_pushed_with_no_request_to_prompt_it(control, trader, connect):
    trader.place(price="10", timeInForce="TIME_IN_FORCE_GOOD_TILL_TIME", goodTillTime="2099-01-01T00:00:00Z")
    stream = connect()
    next(stream)
    control.advance(100 * 365 * 86400)
    assert fields(fields(next(stream))[2][0])[5] == [6]


def test_it_is_served_under_tls():
    with Sandbox(tls=True) as sandbox:
        trust = grpc.ssl_channel_credentials(sandbox.ca_file.read_bytes())
        with grpc.secure_channel(sandbox.grpc_url.removeprefix("https://"), trust) as channel:
            assert status(channel.unary_stream(METHOD)(b"", timeout=10)) == 16
