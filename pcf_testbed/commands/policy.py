"""`pcf-testbed policy`: check, explain, diff and pack, with no service running."""

import json
import sys
from collections.abc import Callable
from datetime import UTC, datetime
from ipaddress import ip_address
from pathlib import Path
from typing import Any

import click

from pcf_testbed.codec.yaml_text import to_yaml
from pcf_testbed.policy import explanation, files
from pcf_testbed.policy.differences import differences
from pcf_testbed.policy.facts import Facts
from shared.config import Document, DocumentError
from shared.config.errors import Fault
from shared.plmn import Plmn

Command = Callable[..., None]

_TROUBLE = 2  # As diff has it, where 1 means that the files differ.
_FILE = click.Path(path_type=Path, readable=False)
_REPEATABLE = ("os", "group", "subscriber_category", "presence_area", "slice", "capability")


@click.group()
def policy() -> None:
    """Check, explain and compare policies, with no service running.

    Each FILE is the configuration of a PCF, or a policy file with --plmn.
    """


def _reads_files(command: Command) -> Command:
    return click.option("--plmn", type=Plmn.parse, metavar="PLMN", help="For a policy file.")(
        click.option(
            "--service",
            type=click.Choice(["hpcf", "vpcf"]),
            help="Whose file it is. Without it: vpcf if its name or keys show that, else hpcf.",
        )(command)
    )


_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


@policy.command()
@click.argument("file", type=_FILE)
@_reads_files
@_json
@click.option("--strict", is_flag=True, help="Take warnings as errors.")
def check(file: Path, plmn: Plmn | None, service: str | None, as_json: bool, strict: bool) -> None:
    """Print errors and warnings. The exit status is 1 if there is an error."""
    errors: tuple[Fault, ...] = ()
    warnings: tuple[Fault, ...] = ()
    try:
        loaded = files.load(file, plmn, service)
        warnings = loaded.warnings()
        if loaded.configuration:
            loaded.configuration.check_credentials()
    except DocumentError as error:
        errors = error.faults
    if strict:
        errors, warnings = errors + warnings, ()
    if as_json:
        _print({"errors": list(map(_fault, errors)), "warnings": list(map(_fault, warnings))}, True)
    else:
        for warning in warnings:
            click.echo(f"warning: {warning}", err=True)
        click.echo(DocumentError(*errors) if errors else f"{file}: valid", err=bool(errors))
    sys.exit(1 if errors else 0)


def _fault(fault: Fault) -> dict[str, Any]:
    return {"file": fault.name, "line": fault.line, "path": fault.path, "cause": fault.cause}


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def _takes_facts(command: Command) -> Command:
    for key, field in reversed(Facts.model_fields.items()):
        is_switch = field.annotation == bool | None
        command = click.option(
            f"{_flag(key)}/{_flag('no_' + key)}" if is_switch else _flag(key),
            key,
            multiple=key in (*_REPEATABLE, "prose_capability"),
            required=field.is_required(),
            help=field.description,
            **({"default": None} if is_switch else dict[str, Any]()),
        )(command)
    return command


@policy.command()
@click.argument("file", type=_FILE)
@_reads_files
@_json
@_takes_facts
@click.option("--address", type=ip_address, metavar="IP", help="Traffic: the remote address.")
def explain(
    file: Path, plmn: Plmn | None, service: str | None, as_json: bool, address: Any, **flags: Any
) -> None:
    """Print what one UE gets, and why it does not get the rest.

    With a flag for traffic, also the URSP rules that the UE would try for it (TS 24.526 4.2.2).
    """
    given = {key: value for key, value in flags.items() if value not in (None, ())}
    try:
        facts = Document.parse(json.dumps(given), "").validate(Facts)
    except DocumentError as error:
        fault = error.faults[0]
        raise click.BadParameter(fault.cause, param_hint=_flag(str(fault.path[0]))) from None
    loaded = _load(file, plmn, service, 1)
    try:
        ue = facts.of_ue(loaded)
    except ValueError as error:
        raise click.ClickException(str(error)) from None
    now = (facts.time or datetime.now(UTC)).timestamp()
    slices = list(map(str, facts.slice))
    _print(explanation.explain(loaded, ue, slices, now, facts.application(address)), as_json)


@policy.command()
@click.argument("old", type=_FILE)
@click.argument("new", type=_FILE)
@_reads_files
@_json
def diff(old: Path, new: Path, plmn: Plmn | None, service: str | None, as_json: bool) -> None:
    """Print what is added, changed and removed, and for whom.

    The exit status is 0 if the two mean the same, 1 if they differ, and 2 if one is not valid.
    """
    changes = differences(*(_load(each, plmn, service, _TROUBLE) for each in (old, new)))
    if changes or as_json:
        _print({"changes": changes}, as_json)
    sys.exit(1 if changes else 0)


@policy.command()
@click.argument("file", type=_FILE)
@_reads_files
@click.option("--json", is_flag=True, expose_value=False, hidden=True)
def pack(file: Path, plmn: Plmn | None, service: str | None) -> None:
    """Print the policy as JSON with its lists inside, for PUT /policy."""
    _print(_load(file, plmn, service, 1).document.data or {"sections": []}, True)


def _load(file: Path, plmn: Plmn | None, service: str | None, status: int) -> files.LoadedPolicy:
    try:
        return files.load(file, plmn, service)
    except DocumentError as error:
        click.echo(error, err=True)
        sys.exit(status)


def _print(report: dict[str, Any], as_json: bool) -> None:
    click.echo(json.dumps(report, indent=2) if as_json else to_yaml(report).rstrip("\n").encode())
