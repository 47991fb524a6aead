"""`pcf-testbed decode` and `pcf-testbed encode`."""

import sys

import click

from pcf_testbed.codec.pasted import read_pasted
from pcf_testbed.codec.transcript import assemble, describe
from pcf_testbed.codec.yaml_text import to_yaml
from shared.config import Document, DocumentError
from shared.config.syntax import decode_text

_STDIN = "standard input"


# URL-safe base64 can start with a dash.
@click.command(context_settings={"ignore_unknown_options": True, "help_option_names": ["--help"]})
@click.argument("message", nargs=-1)
def decode(message: tuple[str, ...]) -> None:
    """Print a UE policy message as YAML.

    MESSAGE is one whole message of TS 24.501 annex D, from its PTI on, as hex, a hex dump or
    base64. Without it, or with -, the message is read from standard input.
    """
    try:
        text = decode_text(_stdin(), _STDIN) if message in ((), ("-",)) else " ".join(message)
        described = describe(read_pasted(text))
    except ValueError as error:
        raise click.ClickException(str(error)) from None
    click.echo(to_yaml(described).encode(), nl=False)


@click.command()
@click.argument("file")
def encode(file: str) -> None:
    """Print the hex of a message written in YAML.

    FILE holds what `decode` prints. With -, it is read from standard input.
    """
    try:
        document = Document.parse(_stdin(), _STDIN) if file == "-" else Document.read(file)
        click.echo(assemble(document).hex())
    except DocumentError as error:
        raise click.ClickException(str(error)) from None


def _stdin() -> bytes:
    return sys.stdin.buffer.read()
