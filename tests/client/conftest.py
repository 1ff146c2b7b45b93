import asyncio
from functools import partial

import pytest

from cellgauge import AsyncClient, Client


def _call(kind, address, method, /, *arguments, settings=(), **keywords):
    if kind is Client:
        with Client(address, **dict(settings)) as client:
            return getattr(client, method)(*arguments, **keywords)

    async def awaited():
        async with AsyncClient(address, **dict(settings)) as client:
            return await getattr(client, method)(*arguments, **keywords)

    return asyncio.run(awaited())


@pytest.fixture(params=[Client, AsyncClient])
def call(request, monkeypatch):
    """Calls one method through a new client, once of each kind."""
    monkeypatch.setattr("cellgauge.client.plans.FIRST_PAUSE_S", 0.002)
    return partial(_call, request.param)
