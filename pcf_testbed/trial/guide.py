"""The terminal of a guided trial."""

import asyncio
import os
import sys
import termios
import tty

import click

from pcf_testbed.trial.console import plain
from pcf_testbed.trial.scenario.prompting import Prompt


async def ask(prompt: Prompt) -> None:
    """Return when the tester presses s, or the terminal is gone."""
    loop, keys, skipped = asyncio.get_running_loop(), sys.stdin.fileno(), asyncio.Event()

    def on_key() -> None:
        try:
            pressed = os.read(keys, 64)
        except OSError:
            pressed = b""
        if pressed.lower() in (b"", b"s"):
            skipped.set()

    mode = termios.tcgetattr(keys)
    tty.setcbreak(keys)  # This also drops what was typed earlier.
    try:
        click.secho("\nAsk the partner's engineer:", bold=True)
        click.echo(f"  {plain(prompt.words)}\n  Waiting for it on the wire. Press s to skip.")
        loop.add_reader(keys, on_key)
        await skipped.wait()
    finally:
        loop.remove_reader(keys)
        if os.isatty(keys):
            termios.tcsetattr(keys, termios.TCSAFLUSH, mode)
