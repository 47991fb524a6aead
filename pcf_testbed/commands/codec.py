"""`pcf-testbed decode` and `pcf-testbed encode`."""

import os
import re
import sys
from pathlib import Path
from typing import BinaryIO

import click

from pcf_testbed import codec
from pcf_testbed.codec.decoding import CAPTURE, is_capture
from pcf_testbed.codec.encoding import encode_document
from shared.config import Document, DocumentError
from shared.config.document import MAX_FILE
from shared.config.syntax import decode_text

_STDIN = "standard input"
_FRAMING = click.Choice(codec.FRAMINGS, case_sensitive=False)
# Neither hex nor base64 ends like this.
_FILE_NAME = re.compile(r"[^\n\"]*\.(pcap|pcapng|cap|gz|json|txt|hex|log)", re.IGNORECASE)


# URL-safe base64 can start with a dash.
@click.command(context_settings={"ignore_unknown_options": True, "help_option_names": ["--help"]})
@click.option("--as", "framing", type=_FRAMING, help="Read this framing, and do not detect it.")
@click.argument("message", nargs=-1)
def decode(message: tuple[str, ...], framing: str | None) -> None:
    """Print UE policy as YAML.

    MESSAGE is hex, a hex dump or base64 of a message of TS 24.501 annex D, a NAS-PDU, EF_URSP or
    URSP rules. It can also be an N24 JSON body, an AT command, or the name of a file with any of
    these. Without it, or with -, standard input is read. Standard error says which it was.
    """
    try:
        found = codec.decode(_text(message), framing)
    except (ValueError, OSError) as error:
        raise click.ClickException(str(error)) from None
    for one in found:
        click.echo(f"Read as: {one.description}", err=True)
    click.echo("---\n".join(one.to_yaml() for one in found).encode(), nl=False)


@click.command()
@click.option("--as", "framing", type=_FRAMING, help="Write this framing.")
@click.argument("file")
def encode(file: str, framing: str | None) -> None:
    """Print the hex of UE policy written in YAML.

    FILE holds what `decode` prints. With -, it is read from standard input.
    """
    try:
        document = (
            Document.parse(sys.stdin.buffer.read(), _STDIN) if file == "-" else Document.read(file)
        )
        click.echo(encode_document(document, framing))
    except DocumentError as error:
        raise click.ClickException(str(error)) from None


def _text(arguments: tuple[str, ...]) -> str:
    if arguments in ((), ("-",)):
        return _read(sys.stdin.buffer, _STDIN)
    text = " ".join(arguments)
    # Hex stays hex even if a file has that name. Path.exists would fail on a very long argument.
    if not re.fullmatch("[0-9a-fA-F]+", text) and os.access(text, os.F_OK):
        with Path(text).open("rb") as file:
            return _read(file, text)
    if _FILE_NAME.fullmatch(text):
        if re.search(r"cap(ng)?(\.gz)?$", text, re.IGNORECASE):
            raise ValueError(CAPTURE)
        raise ValueError(f"{text!a}: there is no such file")
    return text


def _read(file: BinaryIO, name: str) -> str:
    octets = file.read(MAX_FILE + 1)
    if is_capture(octets):
        raise ValueError(CAPTURE)
    if len(octets) > MAX_FILE:
        raise ValueError(f"the input is larger than {MAX_FILE // 2**20} MiB")
    return decode_text(octets, name)
