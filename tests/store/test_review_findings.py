"""Faults of the ledger at scale. Each test fails until its fault is mended."""

import subprocess
import sys
import tracemalloc

from benchmarks.capacity import model
from pmx.exchange import Limits
from pmx.listening.follower import Follower
from pmx.store.budget import SharedBudget
from pmx.store.entries import OrderEntry
from pmx.store.table import Table
from tests.store.test_budget import StoppedClock
from tests.store.test_stored_formats import ITEMS
from tests.support.desk import resting
from tests.support.hooks import Hooked

[OLD] = [each for each in ITEMS if each["pk"]["S"] == "order#working"]


def copy_of(item, old_id, number):
    id = f"o-{number}"
    return item | {
        "pk": {"S": f"order#{id}"},
        "created_at": {"N": str(float(item["created_at"]["N"]) + number)},
        "entry": {"S": item["entry"]["S"].replace(f'"{old_id}"', f'"{id}"')},
    }


def test_an_old_item_beyond_the_first_page_is_listed_though_it_moves_meanwhile(desk, aws):
    for number in range(3):
        aws("dynamodb").put_item(TableName=desk.env["PMX_LEDGER_TABLE"], Item=copy_of(OLD, "working", number))

    def in_pages_of_one(operation, request, call):
        if operation != "query":
            return call()
        if "ExclusiveStartKey" in request:
            desk.ledger.update(desk.entry("o-2"), lambda each: each.with_(missing_since=1.0))
        return aws("dynamodb").query(**request, Limit=1)

    listed = desk.another(Hooked(aws, in_pages_of_one)).ledger.outstanding(OrderEntry)
    assert sorted(each.id for each in listed) == ["o-0", "o-1", "o-2"]


def test_a_halt_over_50_000_orders_returns_before_its_function_is_killed(desk, aws):
    """Each of 1,000 entries stands for 50, at the model's latency. Reading them all takes 8 s."""
    desk.place(resting("seed"))
    item = aws("dynamodb").get_item(TableName=desk.env["PMX_LEDGER_TABLE"], Key={"pk": {"S": "order#seed"}})
    items = [copy_of(item["Item"], "seed", number) for number in range(1000)]

    def at_scale(operation, request, call):
        if operation == "query":
            is_bare = request["ExpressionAttributeValues"][":value"]["S"] == "order"
            desk.clock.sleep(8 * is_bare)
            return {"Items": items if is_bare else []}
        if operation == "transact_write_items" and (size := len(request["TransactItems"])) > 2:
            desk.clock.sleep(50 * (model.TRANSACTION + model.PER_ITEM * size))
            return {}
        return call()

    desk.clock.allow(30)
    desk.another(Hooked(aws, at_scale)).halt(reason="stop", cancel_open=True)
    assert desk.clock.left() > 0


def test_the_listener_does_not_hold_every_outstanding_entry_at_once(desk, aws):
    def pages(operation, request, call):
        if request["ExpressionAttributeValues"][":value"]["S"] != "order#0":
            return {"Items": []}
        page = request.get("ExclusiveStartKey", 0)
        more = {"LastEvaluatedKey": page + 1} if page < 39 else {}
        return {"Items": [copy_of(OLD, "working", page * 50 + number) for number in range(50)], **more}

    follower = Follower(desk.another(Hooked(aws, pages)).ledger, desk.exchange)
    tracemalloc.start()
    follower.apply([])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    megabytes_for_50_000 = peak * 25 / 2**20
    assert megabytes_for_50_000 < 64  # Of 256, beside gRPC, botocore and a page of each shard.


def test_kept_slots_cannot_overrun_the_bucket_at_an_allowed_concurrency(stack_env, aws):
    clock, processes = StoppedClock(), 10
    table = Table(stack_env["PMX_CACHE_TABLE"], clock, aws("dynamodb"))
    budgets = [SharedBudget(table) for _ in range(processes)]
    for budget in budgets:
        budget.take(Limits().insert, 1, patience=5)
    clock.sleep(30)
    started = clock.now()
    for call in range(1, 61):
        budgets[call % processes].take(Limits().insert, 1, patience=5)
        assert call <= 30 + 30 * (clock.now() - started)


_LISTS_AT_EXIT = """
import atexit
from pmx.store.shards import read_shards
atexit.register(lambda: print(list(read_shards(lambda key: iter(()), "order", newest_first=False))))
"""


def test_a_strategy_can_list_its_orders_as_it_exits():
    done = subprocess.run([sys.executable, "-c", _LISTS_AT_EXIT], capture_output=True, text=True)
    assert done.stdout.split() == ["[]"], done.stderr[-200:]
