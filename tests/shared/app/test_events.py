"""The manual's list of log events is the code's."""

import ast
import re
from pathlib import Path

from tests.paths import ROOT

LEVELS = ("debug", "info", "warning", "error", "exception")


def names_in(argument, scope):
    """Each name that an expression can have, as far as the function around it shows."""
    match argument:
        case ast.Constant(str(name)):
            return {name}
        case ast.IfExp(_, one, other):
            return names_in(one, scope) | names_in(other, scope)
        case ast.JoinedStr([ast.Constant(prefix), ast.FormattedValue(variable)]):
            return {prefix + name for name in names_in(variable, scope)}
        case ast.Attribute(ast.Name("note"), "event") | ast.Name("event") if is_passed_on(scope):
            return set()
        case ast.Name("COUNTED"):  # The rollout takes this note, and it is never logged.
            return set()
        case ast.Name(variable) if values := list(assigned(variable, scope)):
            return {name for value in values for name in names_in(value, scope)}
    raise AssertionError(f"which events is `{ast.unparse(argument)}` in {scope.name}?")


def is_passed_on(scope):
    """These only carry the events of others."""
    return scope.name in ("note", "warn", "_perform", "_reporting", "write")


def assigned(variable, scope):
    for node in ast.walk(scope):
        match node:
            case ast.Assign([ast.Name(name)], value) if name == variable:
                yield value
            case ast.Assign([ast.Tuple([ast.Name(name), *_])], ast.Tuple([value, *_])) if (
                name == variable
            ):
                yield value


def event_argument(node):
    match node:
        case ast.Call(ast.Name("Note"), [event, *_]):
            return event
        case ast.Call(ast.Attribute(ast.Name("step" | "self"), "note" | "warn"), [event, *_]):
            return event
        case ast.Call(ast.Attribute(ast.Name("log"), level), [event, *_]) if level in LEVELS:
            return event
        case ast.Call(ast.Attribute(ast.Call(), "log"), [_, event, *_]):
            return event
    return None


def events_in_code():
    files = [file for name in ("shared", "vpcf", "hpcf") for file in (ROOT / name).rglob("*.py")]
    texts = filter(
        re.compile(r"Note\(|\.(note|warn|log)\(|\blog\.").search, map(Path.read_text, files)
    )
    return {
        name
        for text in texts
        for scope in ast.walk(ast.parse(text))
        if isinstance(scope, ast.FunctionDef | ast.AsyncFunctionDef)
        for argument in filter(None, map(event_argument, ast.walk(scope)))
        for name in names_in(argument, scope)
    }


def test_manual_lists_every_event_and_no_other():
    manual = (ROOT / "docs/operation.md").read_text()
    tables = re.findall(r"^\| Event \|.*\n((?:\|.*\n)+)", manual, re.M)
    cells = [row.split("|")[1] for table in tables for row in table.splitlines()]

    assert set(re.findall(r"`(\w+)`", " ".join(cells))) == events_in_code()
