"""`pcf-testbed amf`."""

import asyncio
import signal
from contextlib import AsyncExitStack

import click
import structlog
import uvloop

from pcf_testbed.commands.serving import NfOptions, flavor_option, read_options
from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.amf_control import AmfControl
from pcf_testbed.nfs.core.amf_membership import AmfMembership
from pcf_testbed.nfs.core.hosting import NfHost
from pcf_testbed.nfs.core.member import Member
from pcf_testbed.nfs.core_flavors import Flavor
from shared.app import logs
from shared.app.admin import refuse_browsers
from shared.app.ports import why_not
from shared.config.settings import ApiRoot, LogSettings, SbiSettings
from shared.io.http2.application import make_app
from shared.io.http2.server import Server

_GRACE = 2.0
_PCF = "http://127.0.0.1:7777"

log = structlog.get_logger()


class _Options(NfOptions):
    pcf: ApiRoot | None = None
    registers: bool
    nrf: ApiRoot | None = None
    api_root: ApiRoot | None = None


@click.command(context_settings={"show_default": True})
@click.option("--pcf", metavar="URL", help=f"The PCF's apiRoot.  [default: {_PCF}]")
@click.option("--plmn", default="999-70", metavar="MCC-MNC", help="The AMF's network.")
@click.option("--listen", default="127.0.0.1:7779", metavar="HOST:PORT", help="Where it listens.")
@click.option("--api-root", metavar="URL", help="Where the PCF reaches it, if not at --listen.")
@click.option("--certs", metavar="DIR", help="Use TLS, with the files of `certs`.")
@click.option("--nrf", metavar="URL", help="Get tokens for the PCF from this NRF.")
@click.option(
    "--register",
    "registers",
    is_flag=True,
    help="Register with --nrf and, without --pcf, find each UE's PCF through it.",
)
@flavor_option
def amf(flavor: Flavor, **given: str | bool | None) -> None:
    """Run a simulated AMF whose UEs you drive with curl.

    \b
    PUT    /ues/SUPI              register; the body may give home_plmn and tac
    GET    /ues/SUPI              show the UE's sections and its AM policy
    POST   /ues/SUPI/idle         likewise /unreachable, /connect and /send-data
    DELETE /ues/SUPI              deregister
    GET    /ues                   list the registered UEs
    """
    options = read_options(_Options, given)
    if options.registers and not options.nrf:
        raise click.UsageError("--register needs --nrf")
    try:
        origin = SbiSettings(listen=options.listen, api_root=options.api_root).root
    except ValueError:
        cause = f"the PCF cannot call {options.listen.host}: give --api-root as well"
        raise click.UsageError(cause) from None
    if options.certs and not options.api_root:
        origin = origin.replace("http", "https", 1)
    logs.configure(LogSettings())
    # curl drives it on the same port, and has no certificate.
    host = NfHost(flavor.amf.user_agent, options.tls("amf", require_client_certificate=False))
    uvloop.run(_serve(options, origin, host, flavor))


async def _serve(options: _Options, origin: str, host: NfHost, flavor: Flavor) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    member = Member(
        host.transport,
        "AMF",
        options.plmn,
        nrf=options.nrf,
        callback_grant=flavor.amf.callback_grant,
        needs_tokens=not options.registers,
    )
    pcf = options.pcf or _PCF
    simulated = Amf(member, origin, pcf, options.plmn, opens_am_associations=True, flavor=flavor)
    app = make_app([*simulated.routes, *AmfControl(simulated).routes], server_name="AMF")
    app.middlewares.append(refuse_browsers)
    server = Server(app, flavor.sbi.limits)
    async with AsyncExitStack() as stack:
        stack.push_async_callback(host.transport.close)
        if options.nrf and options.registers:
            membership = AmfMembership(host.transport, options.nrf, simulated)
            stack.push_async_callback(membership.leave)
        stack.push_async_callback(simulated.stop)
        stack.push_async_callback(server.stop, _GRACE)
        try:
            await server.start(*options.listen, ssl=host.tls.server() if host.tls else None)
        except (OSError, UnicodeError) as error:
            raise click.ClickException(why_not(options.listen, error)) from None
        if options.registers:
            simulated.background.start(membership.run())
            if not options.pcf:
                simulated.find_pcf, pcf = membership.find_pcf, "discovered"
        log.info("started", service="amf", plmn=str(options.plmn), sbi=origin, pcf=pcf)
        await stop.wait()
