import contextlib

from pmx import metrics
from pmx.metrics import Metric
from tests.support.desk import order
from tests.support.hooks import Hooked, Killed


def test_a_fill_is_never_written_off_without_the_alarm(desk, aws, sandbox, control):
    def die_after_writing_off(operation, request, call):
        reply = call()
        if "could not be found" in str(request):
            raise Killed
        return reply

    desk = desk.another(DROP_COPY="true", GRPC_URL=sandbox.grpc_url)
    desk.place(order())
    assert desk.reconciled().unreported == 10
    control.wipe_executions()
    desk.pass_time(3700)
    with contextlib.suppress(Killed):
        desk.another(Hooked(aws, die_after_writing_off)).reconcile()
    assert (desk.entry().unreported, metrics.drain().get(Metric.STREAM_DISAGREEMENTS)) == (0, 1)
