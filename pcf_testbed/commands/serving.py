"""What the commands that run one network function share: their options, and their life."""

import asyncio
import json
import signal
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click
import structlog
import uvloop

from pcf_testbed.nfs.core.certificates import Certificates
from pcf_testbed.nfs.core.hosting import NfHost, validated
from pcf_testbed.nfs.core_flavors import FLAVORS, STANDARD
from pcf_testbed.wire.openapi import OpenApi, OpenApiError
from shared.app import logs
from shared.app.ports import why_not
from shared.config import Document, DocumentError
from shared.config.fields import Model, PlmnField
from shared.config.settings import Listen, LogSettings
from shared.io.core.auth.credential_files import CredentialError
from shared.io.core.auth.tls import Tls
from shared.plmn import Plmn
from shared.sbi.message import HttpRoute

M = TypeVar("M", bound=Model)

log = structlog.get_logger()


class NfOptions(Model):
    plmn: PlmnField
    listen: Listen
    certs: Path | None = None
    openapi: Path | None = None

    def tls(self, function: str, partners: Iterable[Plmn] = (), **keys: bool) -> Tls | None:
        if not self.certs:
            return None
        try:
            return Certificates(self.certs).tls(function, self.plmn, partners, **keys)
        except CredentialError as error:
            raise click.BadParameter(str(error), param_hint="--certs") from None


flavor_option = click.option(
    "--flavor",
    type=click.Choice(list(FLAVORS)),
    default=STANDARD.name,
    callback=lambda context, option, name: FLAVORS[name],
    show_default=True,
    help="Take on the habits of this core.",
)


def common_options(port: int) -> Callable[[Callable[..., None]], Callable[..., None]]:
    options = (
        click.option("--plmn", required=True, metavar="MCC-MNC", help="Its network."),
        click.option(
            "--listen", default=f"127.0.0.1:{port}", metavar="HOST:PORT", show_default=True
        ),
        click.option("--certs", metavar="DIR", help="Use mutual TLS, with the files of `certs`."),
        click.option("--openapi", metavar="DIR", help="Refuse bodies that these files forbid."),
        flavor_option,
    )

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def read_options(model: type[M], given: Mapping[str, Any]) -> M:
    written = json.dumps({name: value for name, value in given.items() if value is not None})
    try:
        return Document.parse(written, "options").validate(model)
    except DocumentError as error:
        fault = error.faults[0]
        hint = f"--{fault.path[0]}".replace("_", "-")
        raise click.BadParameter(fault.cause, param_hint=hint) from None


def serve(options: NfOptions, host: NfHost, routes: Sequence[HttpRoute]) -> None:
    """Until SIGTERM or Ctrl-C."""
    if options.openapi:
        try:
            routes = validated(routes, OpenApi(options.openapi))
        except OpenApiError as error:
            raise click.BadParameter(str(error), param_hint="--openapi") from None
    logs.configure(LogSettings())
    uvloop.run(_serve(options, host, routes))


async def _serve(options: NfOptions, host: NfHost, routes: Sequence[HttpRoute]) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with host:
        try:
            await host.serve(routes, *options.listen)
        except (OSError, UnicodeError) as error:
            raise click.ClickException(why_not(options.listen, error)) from None
        log.info("started", service=host.name, plmn=str(options.plmn), port=options.listen.port)
        await stop.wait()
