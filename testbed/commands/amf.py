"""`pcf-testbed amf`."""

import asyncio
import signal
from contextlib import AsyncExitStack

import click
import structlog
import uvloop

from shared.ops import logs
from shared.ops.admin_port import refuse_browsers
from shared.ops.ports import why_not
from shared.sbi.app import make_app
from shared.sbi.server import Server
from shared.settings import ApiRoot, LogSettings, SbiSettings
from testbed.commands.serving import Options, read_options
from testbed.core.hosting import Host
from testbed.core.member import Member
from testbed.peers.amf import Amf
from testbed.peers.amf_control import AmfControl

_GRACE = 2.0

log = structlog.get_logger()


class _Options(Options):
    pcf: ApiRoot
    nrf: ApiRoot | None = None
    api_root: ApiRoot | None = None


@click.command(context_settings={"show_default": True})
@click.option("--pcf", default="http://127.0.0.1:7777", metavar="URL", help="The PCF's apiRoot.")
@click.option("--plmn", default="999-70", metavar="MCC-MNC", help="The AMF's network.")
@click.option("--listen", default="127.0.0.1:7779", metavar="HOST:PORT", help="Where it listens.")
@click.option("--api-root", metavar="URL", help="Where the PCF reaches it, if not at --listen.")
@click.option("--certs", metavar="DIR", help="Use TLS, with the files of `certs`.")
@click.option("--nrf", metavar="URL", help="Get tokens for the PCF from this NRF.")
def amf(**given: str | None) -> None:
    """Run a simulated AMF whose UEs you drive with curl.

    \b
    PUT    /ues/SUPI              register; the body may give home_plmn and tac
    GET    /ues/SUPI              show the UE's sections and its AM policy
    POST   /ues/SUPI/idle         likewise /unreachable and /connect
    DELETE /ues/SUPI              deregister
    GET    /ues                   list the registered UEs
    """
    options = read_options(_Options, given)
    try:
        origin = SbiSettings(listen=options.listen, api_root=options.api_root).root
    except ValueError:
        cause = f"the PCF cannot call {options.listen.host}: give --api-root as well"
        raise click.UsageError(cause) from None
    if options.certs and not options.api_root:
        origin = origin.replace("http", "https", 1)
    logs.configure(LogSettings())
    # curl drives it on the same port, and has no certificate.
    host = Host("AMF", options.tls("amf", require_client_certificate=False))
    uvloop.run(_serve(options, origin, host))


async def _serve(options: _Options, origin: str, host: Host) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    member = Member(host.transport, "AMF", options.plmn, nrf=options.nrf)
    simulated = Amf(member, origin, options.pcf, options.plmn, opens_am_associations=True)
    app = make_app([*simulated.routes, *AmfControl(simulated).routes], server_name="AMF")
    app.middlewares.append(refuse_browsers)
    server = Server(app)
    async with AsyncExitStack() as stack:
        stack.push_async_callback(host.transport.close)
        stack.push_async_callback(simulated.stop)
        stack.push_async_callback(server.stop, _GRACE)
        try:
            await server.start(*options.listen, ssl=host.tls.server() if host.tls else None)
        except (OSError, UnicodeError) as error:
            raise click.ClickException(why_not(options.listen, error)) from None
        log.info("started", service="amf", plmn=str(options.plmn), sbi=origin, pcf=options.pcf)
        await stop.wait()
