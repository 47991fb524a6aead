"""The command line of `vpcf` and `hpcf`."""

import asyncio
import sys
from pathlib import Path
from typing import Any

import click
import structlog
import uvloop

from shared.app import logs, workers
from shared.app.configuration import Configuration
from shared.app.pcf import Program
from shared.app.ports import check_ports
from shared.app.process import serve
from shared.app.workers import Signals
from shared.config import DocumentError
from shared.config.errors import Fault
from shared.io.core.auth.credential_files import CredentialError
from shared.io.redis.opening import StoreSetupError

log = structlog.get_logger()


def command(program: Program[Any, Any], summary: str) -> click.Command:
    @click.command(
        program.settings_type.SERVICE,
        help=f"{summary}\n\nSIGHUP reloads policy and partners. SIGTERM or Ctrl-C stops it.",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    @click.option("--config", required=True, metavar="FILE", help="The configuration file.")
    @click.option("--check", is_flag=True, help="Validate the configuration and policy, and exit.")
    @click.option("--strict", is_flag=True, help="Take the policy's warnings as errors.")
    @click.option(
        "--workers",
        "count",
        type=click.IntRange(1, 256),
        default=1,
        metavar="N",
        help="Run N processes on the same ports.",
    )
    @click.option(workers.FLAG, "is_worker", is_flag=True, hidden=True)
    @click.version_option(package_name="roaming-pcf")
    def main(config: str, check: bool, strict: bool, count: int, is_worker: bool) -> None:
        if is_worker:
            with logs.buffered():
                sys.exit(uvloop.run(_work(program, workers.Assignment.receive())))
        try:
            configuration = Configuration.read(Path(config), program.settings_type)
            warnings = configuration.warnings()
            if warnings and strict:
                raise DocumentError(*warnings)
            configuration.check_credentials()
            if check:
                for warning in warnings:
                    click.echo(f"warning: {warning}", err=True)
                click.echo(f"{config}: the configuration and its policy are valid")
            else:
                with logs.buffered():
                    sys.exit(uvloop.run(_run(program, configuration, count, warnings)))
        except DocumentError as error:
            click.echo(error, err=True)
            sys.exit(1)

    return main


async def _run(
    program: Program[Any, Any],
    configuration: Configuration[Any],
    count: int,
    warnings: tuple[Fault, ...],
) -> int:
    signals = Signals.install()
    logs.configure(configuration.settings.log)
    for warning in warnings:
        log.warning("policy_warning", reason=str(warning))
    check_ports(configuration)
    try:
        if count > 1:
            return 0 if await workers.supervise(configuration, count, signals) else 1
        await serve(program, configuration, configuration.settings.store, signals)
    except StoreSetupError as error:
        raise configuration.error(error.key, error.message) from None
    return 0


async def _work(program: Program[Any, Any], assignment: workers.Assignment) -> int:
    signals = Signals.install()
    logs.configure(assignment.settings.log)
    await asyncio.get_running_loop().connect_read_pipe(
        lambda: workers.ParentPipe(signals), sys.stdin
    )
    try:
        await serve(
            program,
            assignment.configuration(),
            assignment.store,
            signals,
            shares_ports=True,
            publishes=not assignment.is_replacement,
            read_at=assignment.read_at,
        )
    except (CredentialError, DocumentError, StoreSetupError) as error:
        log.error("worker_cannot_start", reason=str(error))
        return workers.CANNOT_START
    finally:
        assignment.clean_up()
    return 0
