"""Lookups that hang hold up no other. A stand-in answers them all: no query is sent."""

import asyncio
import socket
import threading

import pytest

from shared.io import resolver
from shared.io.core.auth.allow_list import addresses_of


async def test_names_that_hang_hold_up_neither_other_names_nor_the_loops_threads(monkeypatch):
    release, asked = threading.Event(), []

    def stand_in(host, port, **options):
        asked.append(host)
        if host.startswith("hangs"):
            release.wait(30)
            raise socket.gaierror(socket.EAI_AGAIN, "no answer")
        return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", ("127.0.0.1", 0))]

    monkeypatch.setattr(socket, "getaddrinfo", stand_in)
    monkeypatch.setattr(resolver, "MAX_LOOKUPS", 41)
    resolver.Resolver().install()
    hanging = [asyncio.create_task(addresses_of(f"hangs{n % 40}.test")) for n in range(200)]
    try:
        async with asyncio.timeout(10):
            await asyncio.sleep(0)
            assert [str(each) for each in await addresses_of("healthy.test")] == ["127.0.0.1"]
            assert await asyncio.to_thread(int) == 0

            hanging.append(asyncio.create_task(addresses_of("hangs40.test")))
            await asyncio.sleep(0)
            assert await addresses_of("healthy.test")
            with pytest.raises(OSError, match="41 name lookups"):
                await addresses_of("new.test")
    finally:
        release.set()
        failures = await asyncio.gather(*hanging, return_exceptions=True)
    assert all(isinstance(each, OSError) for each in failures)
    assert asked.count("hangs0.test") == 1
