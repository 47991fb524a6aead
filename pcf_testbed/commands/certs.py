"""`pcf-testbed certs`."""

from pathlib import Path

import click

from pcf_testbed.commands.serving import read_options
from pcf_testbed.nfs.core.certificates import Certificates
from shared.config.fields import Model, PlmnField


class _Options(Model):
    plmn: tuple[PlmnField, ...]


@click.command(context_settings={"show_default": True})
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--plmn", multiple=True, default=("999-70", "001-01"), metavar="MCC-MNC")
@click.option("--name", multiple=True, metavar="HOST", help="A further name or address.")
def certs(folder: Path, plmn: tuple[str, ...], name: tuple[str, ...]) -> None:
    """Make the certificates and keys of a trial, in FOLDER/MCC-MNC for each network.

    \b
    ca.crt                the network's CA, to give to partners
    pcf.crt, pcf.key      likewise amf, nrf, udr, scp, sepp and af
    token.key, token.pub  the NRF signs tokens with one, producers verify with the other

    Each certificate is for its 3gppnetwork.org name and for loopback. A network that already has
    its files keeps them.
    """
    certificates = Certificates(folder)
    for network in read_options(_Options, {"plmn": plmn}).plmn:
        try:
            is_new = certificates.make(network, name)
        except OSError as error:
            raise click.ClickException(f"cannot write in {folder}: {error.strerror}") from None
        except ValueError as error:
            raise click.BadParameter(str(error), param_hint="--name") from None
        click.echo(f"{folder / str(network)}: {'made' if is_new else 'kept as it is'}")
