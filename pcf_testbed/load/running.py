"""What both commands do around a run: a loop, a folder, a progress bar, and a clean end."""

import asyncio
import math
import signal
import tempfile
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any, TypeVar

import click
import uvloop
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from pcf_testbed.env.processes import ServiceError

T = TypeVar("T")


class Number(click.FloatRange):
    """click's own range lets `nan` through."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if math.isnan(number := super().convert(value, param, ctx)):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


def require_writable(folder: Path, option: str) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise click.BadParameter(f"{folder}: {error.strerror}", param_hint=option) from None


class Display:
    """On standard error. The bar shows on a terminal only."""

    def __init__(self) -> None:
        console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
        columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
        self.bar = Progress(
            *columns,
            console=console,
            transient=True,
            refresh_per_second=2,  # Drawing takes time from the generator.
            disable=not console.is_terminal,
        )
        self._task = self.bar.add_task("Starting", total=1)

    def show(self, text: str, share_done: float) -> None:
        self.bar.update(self._task, description=text, completed=share_done)

    def say(self, text: str) -> None:
        self.bar.console.print(text)


def run(work: Callable[[Path, Display], Coroutine[Any, Any, T]]) -> T:
    """The folder is for the processes' files, and is gone afterwards."""

    async def until_terminated(folder: Path, display: Display) -> T:
        task = asyncio.create_task(work(folder, display))
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
        return await task

    display = Display()
    try:
        with tempfile.TemporaryDirectory(prefix="pcf-") as folder, display.bar:
            return uvloop.run(until_terminated(Path(folder), display))
    except ServiceError as error:
        raise click.ClickException(str(error)) from None
    except asyncio.CancelledError:
        raise click.Abort from None
