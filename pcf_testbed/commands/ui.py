"""`pcf-testbed ui`."""

import asyncio
import socket
from contextlib import AsyncExitStack, suppress
from pathlib import Path

import click
from aiohttp import web
from pydantic import TypeAdapter, ValidationError

from pcf_testbed.env.sockets import origin
from pcf_testbed.trial.console import CannotRun, run_to_the_end
from pcf_testbed.trial.scenario.profile import read_profile
from pcf_testbed.trial.scenario.setup import Setup
from pcf_testbed.trial.scenario.terms import NotReachedError, SetupError
from pcf_testbed.ui.networks import Copied, Joined, networks_of
from pcf_testbed.ui.ues import PageUes
from pcf_testbed.ui.web_server import LiveView
from shared.app.ports import why_not
from shared.config import DocumentError
from shared.config.settings import Listen
from shared.config.store_settings import Address
from shared.sbi.message import NoAnswerError

_GRACE = 3.0


@click.command(context_settings={"show_default": True})
@click.option("--listen", default="127.0.0.1:8080", metavar="HOST:PORT", help="The page's address.")
@click.option(
    "--config",
    metavar="DIR",
    type=click.Path(path_type=Path),
    help="Start services that behave as vpcf.yaml and hpcf.yaml in this folder say.",
)
@click.option(
    "--join",
    metavar="DIR",
    type=click.Path(path_type=Path),
    help="Use the running services whose vpcf.yaml and hpcf.yaml are in this folder.",
)
@click.option(
    "--advertise", metavar="HOST", help="How they reach this machine, if not on loopback."
)
def ui(listen: str, config: Path | None, join: Path | None, advertise: str | None) -> None:
    """Serve a page on which to register UEs, push policy and watch the messages.

    Without --join it starts a V-PCF and an H-PCF of its own, which end with it. The page has no
    login, so keep it on loopback.
    """
    try:
        address = TypeAdapter[Address](Listen).validate_python(listen)
    except ValidationError:
        cause = "expected host:port, such as 127.0.0.1:8080"
        raise click.BadParameter(cause, param_hint="--listen") from None
    if config and join:
        raise click.UsageError("--config starts services and --join uses running ones: give one.")
    if advertise and not join:
        raise click.UsageError("--advertise is for running services: give --join DIR as well.")
    try:
        profile = read_profile(
            None, {"t3501": "8s"} | ({"advertise": advertise} if advertise else {})
        )
        if advertise:  # Its AMF and its tap take free ports beside the page.
            profile = profile.model_copy(update={"listen": Address(address.host, 0)})
        env = Joined(join, profile) if join else Copied(config, profile) if config else None
    except DocumentError as error:
        raise CannotRun(str(error)) from None
    with _bound(address) as listener:
        click.echo(
            "Joining the running services ..." if join else "Starting a V-PCF and an H-PCF ..."
        )
        run_to_the_end(_serve(Setup(env.profile if env else profile, env), listener, address))


def _bound(address: Address) -> socket.socket:
    """Before any service is started."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        return socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        raise CannotRun(f"{why_not(address, error)}; choose another with --listen") from None


async def _serve(setup: Setup, listener: socket.socket, address: Address) -> None:
    async with setup, AsyncExitStack() as stack:
        roamers, networks = PageUes(setup), await networks_of(setup)
        try:
            await networks["home"].policy()
        except (NoAnswerError, NotReachedError) as error:
            raise SetupError(f"the H-PCF's admin API cannot be used: {error}") from None
        app = LiveView(setup.profile, roamers, networks).app(address.host)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
        await runner.setup()
        stack.push_async_callback(roamers.leave, _GRACE)
        stack.push_async_callback(runner.cleanup)
        await web.SockSite(runner, listener).start()
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address.host, address.host)
        click.echo(f"Open {origin(Address(host, address.port))}/ and end with Ctrl-C.")
        with suppress(asyncio.CancelledError):  # A signal is the ordinary end.
            await asyncio.Future()
