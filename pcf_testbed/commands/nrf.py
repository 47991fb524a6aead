"""`pcf-testbed nrf`."""

from typing import Any

import click

from pcf_testbed.commands.serving import NfOptions, common_options, read_options, serve
from pcf_testbed.nfs.core.certificates import Certificates, fqdn
from pcf_testbed.nfs.core.hosting import NfHost
from pcf_testbed.nfs.core.nrf import SimulatedNrf
from pcf_testbed.nfs.core.profiles import for_any_core, nf_profile
from pcf_testbed.nfs.core.simulated_udr import Udr
from pcf_testbed.nfs.core_flavors import Flavor
from shared.config.hosts import is_wildcard
from shared.config.settings import ApiRoot


class _Options(NfOptions):
    sepp: ApiRoot | None = None


@click.command()
@common_options(7780)
@click.option("--sepp", metavar="URL", help="The way to other networks' NRFs.")
@click.option("--with-udr", is_flag=True, help="Serve a UDR on the same port, and list it.")
def nrf(with_udr: bool, flavor: Flavor, **given: Any) -> None:
    """Run a small NRF: registration, heartbeats and discovery, and with --certs also tokens.

    Another network's NRF is asked at nrf.5gc.mncMNC.mccMCC.3gppnetwork.org, with the scheme and
    port of this one. Listening on every address, it takes that name for itself too.
    """
    options = read_options(_Options, given)
    host = NfHost(f"NRF-{fqdn('nrf', options.plmn)}", options.tls("nrf"), limits=flavor.sbi.limits)
    try:
        key = options.certs and Certificates(options.certs).token_key(options.plmn).read_bytes()
    except OSError as error:
        raise click.BadParameter(str(error), param_hint="--certs") from None
    origin = _origin(options)
    registry = SimulatedNrf(
        host.transport,
        origin,
        options.plmn,
        sepp=options.sepp,
        token_key=key or None,
        flavor=flavor,
    )
    if with_udr:
        registry.add(for_any_core(nf_profile("UDR", "nudr-dr", origin, "v2")))
    if key and (grant := flavor.amf.callback_grant):
        # Without such a profile, the AMF of this flavor gets no token and drops the UE's answers.
        scope, nf_type = grant
        registry.add(nf_profile(nf_type, scope, f"{origin}/{nf_type.lower()}"))
    serve(options, host, registry.routes + (Udr(host.transport, origin).routes if with_udr else []))


def _origin(options: NfOptions) -> str:
    name, port = options.listen
    if is_wildcard(name):
        name = fqdn("nrf", options.plmn)
    return f"{'https' if options.certs else 'http'}://{f'[{name}]' if ':' in name else name}:{port}"
