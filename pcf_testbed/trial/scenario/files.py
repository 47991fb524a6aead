"""Scenario files: the catalogue, and users' own."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from pydantic import Field

from pcf_testbed.trial.scenario.steps import (
    AmRules,
    ExchangeFilter,
    Expectation,
    Provisioning,
    ScenarioStep,
    VisitedProvisioning,
)
from pcf_testbed.trial.scenario.terms import (
    AM_CHECKS,
    AM_FEATURES,
    Check,
    Level,
    PolicyService,
    Role,
)
from shared.config import Document, DocumentError
from shared.config.errors import suggest
from shared.config.fields import Choice, Model, OneOrMany

CATALOGUE = Path(__file__).with_name("catalogue")
AGREEMENT_CASES = Path(__file__).with_name("agreement.yaml")

_NEED_REGISTRATION = {
    *("move", "go_idle", "connect", "relocate", "deregister", "read", "update"),
    *("request_policies", "uplink", "redirect", "push", "terminate", "resend"),
}
_FOR_AM_POLICY = {
    *("register", "move", "relocate", "deregister", "read", "update", "push", "terminate"),
    *("drop", "delay", "duplicate", "refuse", "redirect", "mend", "wait", "settle"),
    *("expect", "expect_no", "given", "only_if"),
}


class UeTraits(Model):
    andsp: bool = True
    roaming: bool = True
    unknown: bool = False


class Policies(Model):
    """What each network has at registration. A target has its own, whatever is written here."""

    home: Provisioning = Provisioning()
    visited: VisitedProvisioning = VisitedProvisioning()
    am_policy: AmRules = ()


class Scenario(Model):
    id: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$", max_length=60)
    title: str = Field(min_length=1)
    role: OneOrMany[Choice[Role]] = Field(min_length=1)
    service: Choice[PolicyService] = PolicyService.UE_POLICY
    clause: str = "own scenario"
    level: Choice[Level] = Level.SHALL
    essential: bool = False
    ues: dict[str, UeTraits] = Field({})
    policy: Policies = Policies()
    steps: tuple[ScenarioStep, ...] = Field(min_length=1)

    @property
    def is_am(self) -> bool:
        return self.service is PolicyService.AM_POLICY

    def has_pcf_act(self, role: Role) -> bool:
        """Whether the PCF under test must act by itself. A V-PCF's home is the kit's to script."""
        scripts_home = role is Role.VPCF and not self.is_am
        return any(
            (step.push and step.push.visited)
            or ((step.push or step.terminate) and not scripts_home)
            for step in self.steps
            if not step.ours_only
        )

    @property
    def cast(self) -> dict[str, UeTraits]:
        """A step that names no UE is about the first."""
        return self.ues or {"ue": UeTraits()}


class _File(Model):
    scenarios: tuple[Scenario, ...] = Field(min_length=1)


def load(paths: Iterable[str | PathLike[str]] = (CATALOGUE,)) -> list[Scenario]:
    """Read files, and the YAML files in folders. Raises DocumentError."""
    scenarios: list[Scenario] = []
    places: dict[tuple[Role, str], str] = {}
    for file in (file for path in paths for file in _files(Path(path))):
        for scenario, document in read(Document.read(file)):
            for role in scenario.role:
                if first := places.get((role, scenario.id)):
                    raise document.error(["id"], f"the scenario at {first} has this id too")
                places[role, scenario.id] = document.place(["id"])
            scenarios.append(scenario)
    return scenarios


def read(document: Document) -> list[tuple[Scenario, Document]]:
    """A file holds one scenario, or a list of them under `scenarios`."""
    if isinstance(document.data, dict) and "scenarios" in document.data:
        listed = enumerate(document.validate(_File).scenarios)
        found = [(each, document.child("scenarios", place)) for place, each in listed]
    else:
        found = [(document.validate(Scenario), document)]
    DocumentError.raise_all(error for each in found for error in _errors(*each))
    return found


def _files(path: Path) -> list[Path]:
    """A folder without any is left for the reader to refuse."""
    inside = path.iterdir() if path.is_dir() else ()
    return sorted(each for each in inside if each.suffix.lower() in (".yaml", ".yml")) or [path]


def _errors(scenario: Scenario, document: Document) -> Iterable[DocumentError]:
    done: dict[str, set[str]] = {ue: set() for ue in scenario.cast}
    for place, step in enumerate(scenario.steps):
        ue = step.ue or next(iter(done))
        if ue not in done:
            yield document.error(["steps", place, "ue"], f"no such UE; {suggest(ue, done)}")
            continue
        for needed in _builds_on(step, scenario):
            if needed not in done[ue]:
                yield document.error(["steps", place], f"{step.name} needs {needed} before it")
        done[ue].add(step.name)
        if cause := _misfit(step, scenario):
            yield document.error(["steps", place], cause)
    if scenario.policy.model_fields_set & (
        {"home", "visited"} if scenario.is_am else {"am_policy"}
    ):
        yield document.error(["policy"], f"this is not for the service {scenario.service}")
    if not any(step.expect or step.expect_no for step in scenario.steps):
        yield document.error(["steps"], "nothing is expected, so the scenario could never fail")


def _misfit(step: ScenarioStep, scenario: Scenario) -> str | None:
    """A step for the other service would do nothing, or could never fail."""
    argument = step.argument
    is_am = scenario.is_am and step.name in _FOR_AM_POLICY  # Unless it says which it is for.
    if step.push:
        is_am = bool(step.push.am_policy)
        if is_am and step.push.model_fields_set - {"am_policy", "ask"}:
            return "am_policy is pushed alone"
    elif isinstance(argument, Expectation) and not (argument.message or argument.nas):
        if not (argument.subscribed or argument.check is Check.DISTINCT_ASSOCIATIONS):
            is_am = argument.check in AM_CHECKS or argument.feature in AM_FEATURES
            is_am |= bool(argument.am_policy)
    elif (
        isinstance(argument, ExchangeFilter)
        and is_am
        and not (argument.message or "").startswith("AM ")
    ):
        return "name a message of AM policy, such as AM create"
    return None if is_am == scenario.is_am else f"this is not for the service {scenario.service}"


def _builds_on(step: ScenarioStep, scenario: Scenario) -> Iterable[str]:
    if step.name in _NEED_REGISTRATION:
        yield "register"
    if step.resend and not scenario.policy.home.sections:
        yield "push"
    if step.push and step.push.is_answer:
        yield "request_policies"
