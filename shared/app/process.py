"""One replica on real sockets: the place where store, client, routes and servers meet."""

import asyncio
import gc
import os
import time
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import structlog

from shared.app import admin, admin_partners, logs, ports
from shared.app.configuration import Configuration
from shared.app.live_partners import Reloading, UnusablePartnersError
from shared.app.logs import FLOODS, Repeats
from shared.app.metrics import MeasuredTransport, Metrics
from shared.app.open_files import share_open_files
from shared.app.pcf import Pcf, Program
from shared.app.workers import Signals
from shared.config import Document, DocumentError
from shared.config.settings import LogSettings
from shared.config.store_settings import StoreSettings
from shared.io.core.auth.allow_list import AllowList
from shared.io.core.auth.tls import Tls
from shared.io.core.nf_instance import NfInstance
from shared.io.core.routing.connections import SbiClients, partner_cas
from shared.io.engine.runtime import Io
from shared.io.http2.application import make_app
from shared.io.http2.engines.choice import ENGINE
from shared.io.http2.limits import Limits
from shared.io.http2.server import Server
from shared.io.redis.interface import StoreUnavailableError
from shared.io.redis.opening import open_store
from shared.io.resolver import Resolver
from shared.io.stages import Stage, next_stage
from shared.io.threads import DaemonThreads
from shared.sbi.log_fields import Fields
from shared.sbi.problem import ProblemError
from shared.step.step import Note

# Together they stay below the ten seconds that Docker waits before it kills.
STREAM_GRACE = 5.0
SEND_GRACE = 3.0
ADMIN_GRACE = 1.0
GC_THRESHOLD = 50_000

log = structlog.get_logger()


async def serve(
    program: Program[Any, Any],
    configuration: Configuration[Any],
    store: StoreSettings,
    signals: Signals,
    *,
    shares_ports: bool = False,
    publishes: bool = True,
    read_at: float | None = None,
) -> None:
    """Run until told to stop. Raises DocumentError, CredentialError or StoreSetupError."""
    settings, metrics = configuration.settings, Metrics()
    read_policy = configuration.policy_reader()
    name = f"PCF-{settings.instance_id}"  # User-Agent and Server (TS 29.500 5.2.2.2, 6.10.8.2).
    tls = Tls(settings.sbi.tls, partner_cas(settings))  # Even if unused: a reload may add a CA.
    admin_token = admin.read_token(settings.admin)
    shares = share_open_files(settings.sbi.max_connections, admin.LIMITS.connections)
    Resolver().install()
    logs.on_dropped_line(lambda: metrics.count_event("log_lines_dropped"))
    async with AsyncExitStack() as stack:  # It unwinds in the order of a clean stop.
        report = await stack.enter_async_context(_reporting(settings.log, metrics))
        limits = Limits(ping_interval=settings.sbi.ping_interval)
        client = SbiClients(name, tls, AllowList(settings).resolve, limits)
        stack.push_async_callback(client.close)
        redis = await stack.enter_async_context(open_store(store, settings.SERVICE))
        await redis.monitor.check()
        io = Io(
            store=redis,
            transport=MeasuredTransport(client, metrics),
            clock=redis.clock,
            random=stack.enter_context(_entropy()).read,
            report=report,
            offload=DaemonThreads().run,
        )
        core = NfInstance(settings, replace(io, clock=time.time), tls)  # Peers read its times.
        stack.push_async_callback(core.close)
        reloading = Reloading(configuration.reread_settings, read_at, tls)
        pcf = Pcf(program, settings, read_policy, replace(io, transport=core.transport), reloading)
        await _start(pcf, configuration, publishes)

        async def ready() -> bool:
            is_ready = not signals.stop.is_set() and await pcf.ready()
            if not is_ready and redis.fault:
                detail = f"The store takes no new work: {redis.fault}"
                raise ProblemError(503, None, detail, headers={"retry-after": "1"})
            return is_ready

        def refused(fields: Fields) -> None:
            report(Note("request_refused", True, fields))

        sbi_app = make_app(
            core.with_authorisation(pcf.routes), server_name=name, on_refusal=refused, is_pcf=True
        )
        sbi_app.middlewares.insert(0, metrics.middleware())
        sbi = Server(sbi_app, Limits(connections=shares.sbi_connections))
        admin_app = admin.admin_app(pcf.admin_routes, ready, metrics, admin_token, refused)
        admin_limits = replace(admin.LIMITS, connections=shares.admin_connections)
        admin_server = Server(admin_app, admin_limits)

        async def stop_serving() -> None:
            await asyncio.gather(core.leave(STREAM_GRACE), sbi.stop(STREAM_GRACE))

        stack.push_async_callback(admin_server.stop, ADMIN_GRACE)
        stack.push_async_callback(pcf.runtime.drain, SEND_GRACE)
        stack.push_async_callback(stop_serving)
        with ports.reporting_failure(configuration, "sbi.listen", settings.sbi.listen):
            await sbi.start(*settings.sbi.listen, reuse_port=shares_ports, ssl=tls.server())
        with ports.reporting_failure(configuration, "admin.listen", settings.admin.listen):
            await admin_server.start(*settings.admin.listen, reuse_port=shares_ports)

        # Nearly all our garbage dies by its reference count, so the collector mostly finds none.
        gc.freeze()
        gc.set_threshold(GC_THRESHOLD)
        gauges = metrics.partners.follow(lambda: admin_partners.describe_all(pcf.runtime))
        async with _working(
            pcf.run(), core.run(), redis.monitor.run(), gauges, _reload(pcf, read_policy, signals)
        ):
            log.info(
                "started",
                service=settings.SERVICE,
                plmn=str(settings.plmn),
                sbi=settings.sbi.root,
                admin="{}:{}".format(*settings.admin.listen),
                pid=os.getpid(),
                http2=ENGINE.NAME,
                max_connections=shares.sbi_connections,
                open_files=shares.open_files,
            )
            await signals.stop.wait()
            log.info("stopping", pid=os.getpid())
    log.info("stopped", pid=os.getpid())


async def _start(pcf: Pcf[Any, Any], configuration: Configuration[Any], publishes: bool) -> None:
    try:
        with suppress(StoreUnavailableError):  # Then it is not ready, and `run` tries again.
            await pcf.start(publish=publishes)
    except ProblemError as error:
        raise configuration.error("store", error.detail) from None


@asynccontextmanager
async def _working(*work: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    """Run background tasks. If one fails the process ends, or it would only seem healthy."""
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(each) for each in work]
        yield
        for task in tasks:
            task.cancel()


async def _reload(
    pcf: Pcf[Any, Any], read_policy: Callable[[], Document], signals: Signals
) -> None:
    while True:
        await signals.next_reload()
        try:
            new = await pcf.partners.read()
            with suppress(DocumentError):  # `publish` has logged why.
                await pcf.policy.publish(read_policy)
                await pcf.partners.publish(new)
                log.info("policy_reloaded", generation=pcf.policy.current[0])
        except (DocumentError, UnusablePartnersError):
            pass  # `read` has logged why.
        except (StoreUnavailableError, ProblemError) as error:
            log.warning("reload_failed", reason=str(error))
        except Exception:  # The old policy is still in force, so the service can go on.
            log.exception("reload_failed")


def _entropy() -> BinaryIO:
    """Buffered, unlike os.urandom, so that a step needs no system call."""
    return Path("/dev/urandom").open("rb")


@asynccontextmanager
async def _reporting(settings: LogSettings, metrics: Metrics) -> AsyncIterator[Stage[Note]]:
    """Every note is counted. Its line may be left to a summary, except at level `debug`."""
    bound = log.bind()

    def write(note: Note) -> None:
        (bound.warning if note.warning else bound.info)(note.event, **note.fields)

    def report(note: Note) -> None:
        metrics.count_event(note.event)
        metrics.partners.count(note)
        if is_summarised and (note.warning or note.event in FLOODS):
            repeats.write(note)
        else:
            write(note)

    repeats, is_summarised = Repeats(write), settings.level != "debug"
    try:
        yield Stage(report, within=logs.together)
    finally:
        await next_stage()  # The last notes are still waiting for it.
        repeats.flush()
