"""The two clients. Their methods are in `operations`; here is only how each waits."""

import asyncio
import time
from contextlib import closing
from functools import cached_property
from typing import Any, Self

import grpc

from cellgauge.client.operations import Operations
from cellgauge.client.plans import Answer, Awaiting, Blocking, Pause, Plan, Send
from cellgauge.errors import CellgaugeError


class Client(Operations, Blocking):
    """A blocking client. Make one and keep it; threads may share it."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Drop the connection. A later call opens a new one."""
        if channel := vars(self).pop("_channel", None):
            channel.close()

    @cached_property
    def _channel(self) -> grpc.Channel:
        to = self._connection
        if to.credentials is None:
            return grpc.insecure_channel(to.target, to.options)
        return grpc.secure_channel(to.target, to.credentials, to.options)

    def _run(self, plan: Plan[Answer]) -> Answer:
        with closing(plan):
            step, answer = _advance(plan, None)
            while step is not None:
                step, answer = _advance(plan, self._take(step))
        return answer

    def _take(self, step: Send | Pause) -> bytes | CellgaugeError | None:
        if isinstance(step, Pause):
            time.sleep(step.duration_s)
            return None
        return self._call(step)

    def _call(self, step: Send) -> bytes | CellgaugeError:
        rpc: grpc.UnaryUnaryMultiCallable[bytes, bytes] = self._channel.unary_unary(step.path)
        try:
            return rpc(step.request, timeout=step.timeout_s, metadata=self._connection.metadata())
        except grpc.RpcError as failure:
            return self._connection.explain(failure)


class AsyncClient(Operations, Awaiting):
    """The same methods as `Client`, as coroutines. Use it within one event loop."""

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Drop the connection. A later call opens a new one."""
        if channel := vars(self).pop("_channel", None):
            await channel.close()

    @cached_property
    def _channel(self) -> grpc.aio.Channel:
        # Made on first use, because a channel belongs to the loop that is running.
        to = self._connection
        if to.credentials is None:
            return grpc.aio.insecure_channel(to.target, to.options)
        return grpc.aio.secure_channel(to.target, to.credentials, to.options)

    async def _run(self, plan: Plan[Answer]) -> Answer:
        with closing(plan):
            step, answer = _advance(plan, None)
            while step is not None:
                step, answer = _advance(plan, await self._take(step))
        return answer

    async def _take(self, step: Send | Pause) -> bytes | CellgaugeError | None:
        if isinstance(step, Pause):
            await asyncio.sleep(step.duration_s)
            return None
        rpc: grpc.aio.UnaryUnaryMultiCallable[bytes, bytes] = self._channel.unary_unary(step.path)
        metadata = self._connection.metadata()
        try:
            return await rpc(step.request, timeout=step.timeout_s, metadata=metadata)
        except grpc.RpcError as failure:
            return self._connection.explain(failure)


def _advance(plan: Plan[Answer], outcome: Any) -> tuple[Send | Pause | None, Answer]:
    """Hand a plan its last step's outcome. Gives its next step, or None and its answer."""
    unfinished: Any = None
    try:
        resume = plan.throw if isinstance(outcome, CellgaugeError) else plan.send
        return resume(outcome), unfinished
    except StopIteration as end:
        return None, end.value
