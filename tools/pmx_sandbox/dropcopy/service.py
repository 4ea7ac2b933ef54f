"""The gRPC server. Its threads only encode and send: every decision is made on the event loop.

grpc.aio would need no threads, but it shares one poller between all the loops of a process,
and a process may hold several sandboxes.
"""

import asyncio
from collections.abc import Coroutine, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import grpc

from pmx_sandbox.dropcopy.admission import connect
from pmx_sandbox.dropcopy.feed import UNAVAILABLE, Feed, Stream
from pmx_sandbox.dropcopy.messages import write_response
from pmx_sandbox.exchange import Exchange
from pmx_sandbox.tls import Certificate

Result = TypeVar("Result")

_STATUSES = {status.value[0]: status for status in grpc.StatusCode}
_CANCELLED = 1
# One for each open stream, and enough over to refuse the rest.
_THREADS = 64
_OPTIONS = (
    # Otherwise two sandboxes could bind one port and share its connects.
    ("grpc.so_reuseport", 0),
    # Clients are advised to ping when idle, which gRPC's defaults punish.
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.max_ping_strikes", 0),
)


class DropCopyService:
    """Listens from the moment it is made. Connects wait until `attach` gives it the loop."""

    def __init__(self, exchange: Exchange, host: str, port: int, tls: Certificate | None) -> None:
        if not 0 <= port <= 65535:
            raise ValueError("the gRPC port must be 0 to 65535")
        self._exchange = exchange
        self._loop: Future[asyncio.AbstractEventLoop] = Future()
        self._threads = ThreadPoolExecutor(_THREADS, "sandbox-stream")
        method: Any = grpc.unary_stream_rpc_method_handler(self._subscribe)
        methods = {"CreateDropCopySubscription": method}
        handler = grpc.method_handlers_generic_handler("polymarket.v1.DropCopyAPI", methods)
        self._server = grpc.server(self._threads, [handler], options=_OPTIONS)
        address = f"{host}:{port}"
        try:
            if tls:
                credentials = grpc.ssl_server_credentials([(tls.key.read_bytes(), tls.chain.read_bytes())])
                self.port = self._server.add_secure_port(address, credentials)
            else:
                self.port = self._server.add_insecure_port(address)
        except RuntimeError:
            raise OSError(f"cannot serve gRPC on {address}; choose a free port with --grpc-port") from None
        self._server.start()

    def attach(self) -> None:
        self._loop.set_result(asyncio.get_running_loop())

    async def stop(self) -> None:
        self._server.stop(0)
        self._exchange.feed.cut(UNAVAILABLE, "the sandbox is stopping")
        # The threads need the loop in order to finish, so it must not block on them.
        await asyncio.to_thread(self._join)

    def _join(self) -> None:
        self._server.stop(0).wait()
        self._threads.shutdown()

    def _subscribe(self, request: bytes, context: grpc.ServicerContext) -> Iterator[bytes]:
        metadata = {key: str(value) for key, value in context.invocation_metadata()}
        feed, stream = self._on_loop(self._connect(metadata, request))

        def hung_up() -> None:
            if stream.status is None:
                self._loop.result().call_soon_threadsafe(feed.end, stream, _CANCELLED, "the client left")

        if not context.add_callback(hung_up):
            hung_up()
        while response := self._on_loop(feed.next_response(stream)):
            yield write_response(*response)
        if stream.status:
            context.abort(_STATUSES[stream.status], stream.reason)

    async def _connect(self, metadata: dict[str, str], request: bytes) -> tuple[Feed, Stream]:
        return self._exchange.feed, connect(self._exchange, metadata, request)

    def _on_loop(self, work: Coroutine[Any, Any, Result]) -> Result:
        return asyncio.run_coroutine_threadsafe(work, self._loop.result()).result()
