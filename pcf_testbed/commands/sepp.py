"""`pcf-testbed sepp`."""

from typing import Annotated, Any

import click
from pydantic import Field

from pcf_testbed.commands.serving import NfOptions, common_options, read_options, serve
from pcf_testbed.nfs.core.hosting import NfHost
from pcf_testbed.nfs.core.sepp import Scp, Sepp
from pcf_testbed.nfs.core_flavors import Flavor
from shared.config.fields import PlmnField
from shared.config.settings import ApiRoot


class _Options(NfOptions):
    partner: tuple[tuple[PlmnField, ApiRoot], ...]
    host: tuple[tuple[str, Annotated[str, Field(min_length=1)]], ...]
    nrf: ApiRoot | None = None
    sepp: ApiRoot | None = None


@click.command()
@common_options(7781)
@click.option("--partner", multiple=True, metavar="MCC-MNC=URL", help="A partner's SEPP.")
@click.option("--host", multiple=True, metavar="NAME=ADDRESS|URL", help="In place of DNS.")
@click.option("--scp", is_flag=True, help="Be an SCP instead.")
@click.option("--nrf", metavar="URL", help="With --scp: the NRF, for delegated discovery.")
@click.option("--sepp", metavar="URL", help="With --scp: the way to other networks.")
def sepp(scp: bool, flavor: Flavor, **given: Any) -> None:
    """Run a SEPP that forwards by the mnc and mcc labels in 3gpp-Sbi-Target-apiRoot.

    It has no N32 handshake and no PRINS, so its partner must be another of its kind.
    """
    pairs = {
        name: [each.partition("=")[::2] for each in given[name]] for name in ("partner", "host")
    }
    options = read_options(_Options, given | pairs)
    if options.partner if scp else options.nrf or options.sepp:
        raise click.UsageError("--partner is for a SEPP, and --nrf and --sepp are for --scp")
    partners, hosts = dict(options.partner), dict(options.host)
    function = "scp" if scp else "sepp"
    host = NfHost(function.upper(), options.tls(function, partners))
    proxy = (
        Scp(
            host.transport,
            options.plmn,
            nrf=options.nrf,
            sepp=options.sepp,
            hosts=hosts,
            flavor=flavor,
        )
        if scp
        else Sepp(host.transport, options.plmn, partners, hosts=hosts, tls=host.tls, flavor=flavor)
    )
    serve(options, host, proxy.routes)
