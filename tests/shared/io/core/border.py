"""Real PCFs behind their gates, on the virtual network."""

import asyncio
from dataclasses import replace

from pcf_testbed.virtual_time.tasks import now
from pcf_testbed.wire.json_body import write
from shared.io.core.nf_instance import NfInstance
from shared.io.engine.runtime import Io
from shared.sbi.message import Request

AM, UE = (f"/npcf-{name}-policy-control/v1/policies" for name in ("am", "ue"))
ORIGIN = "3gpp-sbi-originating-network-id"
VIA_SEPP = {"via": "2.0 SEPP-sepp.example.org"}


def guard(world, service, added=None):
    """`added` are headers that each request to it gains on its way."""
    pcf, link = service.replica.pcf, world.net.transport(service.name)
    io = Io(
        store=service.store,
        transport=link,
        clock=now,
        random=world.rng.randbytes,
        report=service.replica.notes.append,
        offload=asyncio.to_thread,
    )

    def reached(route):
        def handler(call):
            request = replace(call.request, headers={**call.request.headers, **(added or {})})
            return route.handler(replace(call, request=request))

        return replace(route, handler=handler)

    routes = NfInstance(pcf.settings, io).with_authorisation(pcf.routes)
    world.net.attach(service.name, service.origin, [*map(reached, routes)])
    return service


async def create(world, uri, supi, headers=None, **attributes):
    defaults = {"supi": supi, "notificationUri": "http://amf/notify", "suppFeat": "0"}
    fields, body = write(defaults | attributes)
    request = Request("POST", uri, fields | (headers or {}), body)
    return await world.net.transport("AMF").send(request, 20)
