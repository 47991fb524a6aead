"""The steps of a scenario, as they are written. docs/trials.md describes each key."""

import re
from decimal import Decimal
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import (
    AfterValidator,
    Field,
    IPvAnyAddress,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from pcf_testbed.trial.scenario.policy_sections import ScenarioSection, Upsc
from pcf_testbed.trial.scenario.terms import NAS_MESSAGES, Check
from pcf_testbed.wire.exchange import NAMES
from shared.config.causes import describe
from shared.config.errors import suggest
from shared.config.fields import Choice, Duration, Hex, Int, Model, OneOrMany, PlmnField
from shared.contents.apps import OsId
from shared.contents.fields import Uint16
from shared.contents.ip import Protocol
from shared.contents.routes import RouteComponents
from shared.contents.traffic import Capability

_DURATION = TypeAdapter[float](Duration)
BOUND = re.compile("at (most|least) +(.*)", re.IGNORECASE)
_LONGEST = 3600.0


class Span(NamedTuple):
    """`500ms`, or so many times the peer's T3501: `1.5 T3501`."""

    seconds: float = 0.0
    timers: float = 0.0

    def at(self, t3501: float) -> float:
        return self.seconds + self.timers * t3501


def _span(value: Any) -> Span:
    if isinstance(value, Span):
        return value
    if timers := re.fullmatch(r"([0-9]{1,2}(?:\.[0-9]+)?)? ?T3501", str(value), re.IGNORECASE):
        return Span(timers=float(timers[1] or 1))
    try:
        seconds = _DURATION.validate_python(value)
    except ValidationError:
        found = describe(value)
        raise ValueError(f"expected a time such as 500ms, 2s or 1.5 T3501, found {found}") from None
    if seconds > _LONGEST:
        raise ValueError("must be an hour at most")
    return Span(seconds)


def _message_name(text: str) -> str:
    by_lower_case = {name.lower(): name for name in NAMES}
    if text.lower() not in by_lower_case:
        raise ValueError(f"{describe(text)} is no message; {suggest(text, sorted(NAMES))}")
    return by_lower_case[text.lower()]


def _count_or_always(value: Any) -> int | None:
    if str(value).lower() == "always":
        return None
    if not re.fullmatch("[0-9]{1,4}", str(value)):
        raise ValueError(f"expected a number or always, found {describe(value)}")
    return int(value)


def _with_valid_bounds(wanted: Any) -> Any:
    if isinstance(wanted, dict | list):
        for each in wanted.values() if isinstance(wanted, dict) else wanted:
            _with_valid_bounds(each)
    elif (bound := BOUND.fullmatch(str(wanted))) and amount(bound[2]) is None:
        raise ValueError(f"expected a number or a rate such as 50 Mbps, found {describe(bound[2])}")
    return wanted


def amount(value: object) -> Decimal | None:
    """A number, or a BitRate of TS 29.571 in bits per second."""
    written = re.fullmatch(r"([0-9]{1,20}(?:\.[0-9]{1,20})?)(?: ?([kKMGT]?)bps)?", str(value))
    if not written:
        return None
    return Decimal(written[1]) * Decimal(1000) ** " KMGT".index((written[2] or " ").upper())


Time = Annotated[Span, PlainValidator(_span)]
MessageName = Annotated[str, AfterValidator(_message_name)]
Times = Annotated[int | None, PlainValidator(_count_or_always)]
Octet = Annotated[Int, Field(ge=0, le=0xFF)]
Tac = Annotated[str, Field(pattern="^([0-9A-Fa-f]{4}|[0-9A-Fa-f]{6})$")]
NfName = Choice[Literal["target", "AMF", "new AMF", "V-PCF", "new V-PCF", "H-PCF"]]
_Trigger = Literal["LOC_CH", "PRA_CH", "PLMN_CH", "CON_STATE_CH"]
Trigger = Choice[_Trigger]
_AmTrigger = Literal["ALLOWED_NSSAI_CH", "SMF_SELECT_CH", "TARGET_NSSAI"]
AmRules = OneOrMany[dict[str, Any]]  # As under `am_policy` in a policy file.
FeatureName = Choice[
    Literal[
        "PendingTransaction",
        "PlmnChange",
        "ConnectivityStateChange",
        "V2X",
        "GroupIdListChange",
        "ImmediateReport",
        "ErrorResponse",
        "ES3XX",
        "ProSe",
        "VPLMNSpecificURSP",
        "SliceSupport",
        "UE-AMBR_Authorization",
        "DNNReplacementControl",
        "TargetNSSAI",
        "FeatureRenegotiation",
    ]
]


class Bare(Model):
    """A step that takes nothing."""


class Provisioning(Model):
    """What a network has for a UE."""

    sections: OneOrMany[ScenarioSection] = ()
    triggers: tuple[Trigger, ...] | None = None


class VisitedProvisioning(Provisioning):
    ursp_guidance: OneOrMany[dict[str, Any]] = ()  # As in a policy file.


class Register(Model):
    json_: dict[str, Any] = Field({}, alias="json")
    may_fail: bool = False
    wait: bool = True
    andsp: bool | None = None  # What the UE says that it supports, from now on.
    vps_ursp: bool | None = None


class Push(Provisioning):
    visited: bool = False
    am_policy: AmRules = ()
    ask: str = ""  # What a guided trial asks for, in place of the usual words.
    # The rest needs the scripted home.
    pti: Octet | None = None
    answers_request: bool = False
    provisioning_reject: Octet | None = None
    optional_ies: OneOrMany[Annotated[Hex, Field(min_length=1)]] = ()
    areas: dict[str, tuple[Tac, ...]] = Field({})
    n2_pc5: Hex | None = None
    in_next_answer: bool = False

    @property
    def is_answer(self) -> bool:
        return self.answers_request or self.provisioning_reject is not None

    @property
    def is_scripted(self) -> bool:
        return not self.model_fields_set <= {"sections", "triggers", "visited", "am_policy", "ask"}

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        given = self.sections, self.areas, self.n2_pc5, self.am_policy
        if not any(given) and self.triggers is None and self.provisioning_reject is None:
            raise ValueError("there is nothing to push; give sections or triggers")
        if self.visited and self.is_scripted:
            raise ValueError("a visited push has only sections and triggers")
        return self


class Terminate(Model):
    cause: str = "UNSPECIFIED"


class Move(Model):
    tac: Tac | None = None
    plmn: PlmnField | None = None


class Unreachable(Model):
    paged: bool = False


class Misbehave(Model):
    rejects: OneOrMany[Upsc] = ()
    rejects_home: bool = False
    rejects_visited: bool = False
    once: bool = False
    silent: Times = 0
    holds_answers: bool = False


class Release(Model):
    reversed: bool = False


class ExchangeFilter(Model):
    """Some of a UE's exchanges. `target` is the PCF under test."""

    message: MessageName | None = None
    source: NfName | None = Field(None, alias="from")
    to: NfName | None = None
    nas: Choice[Literal[*NAS_MESSAGES]] | None = None  # type: ignore[valid-type]
    sections: OneOrMany[Upsc] = ()
    json_: dict[str, Any] = Field({}, alias="json")


class Disturbance(ExchangeFilter):
    times: Times = 1

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"message": data} if isinstance(data, str) else data


class Drop(Disturbance):
    answer: bool = False


class Delay(Drop):
    by: Time


class Refuse(Disturbance):
    status: Annotated[Int, Field(ge=400, le=599)]
    cause: str | None = None


class AppTraffic(Model):
    """What an application says of its traffic, for the choice of a URSP rule."""

    app: str | None = None
    os: OneOrMany[OsId] = ()
    fqdn: str | None = None
    address: IPvAnyAddress | None = None
    protocol: Protocol | None = None
    port: Uint16 | None = None
    dnn: str | None = None
    capability: OneOrMany[Capability] = ()


class Expectation(ExchangeFilter):
    """A check by its name, a state, or a message since the last step that did something."""

    check: Choice[Check] | None = None
    subscribed: OneOrMany[Choice[Literal[_Trigger, _AmTrigger]]] = ()
    feature: FeatureName | None = None
    holds: tuple[Upsc, ...] | None = None
    route: RouteComponents | None = None
    traffic: AppTraffic = AppTraffic()
    am_policy: Annotated[dict[str, Any], AfterValidator(_with_valid_bounds)] = Field({})
    status: OneOrMany[Annotated[Int, Field(ge=200, le=599)]] = ()
    answer: Annotated[dict[str, Any], AfterValidator(_with_valid_bounds)] = Field({})
    count: Annotated[Int, Field(ge=1)] = 1
    within: Time | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"check": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        states: tuple[object, ...] = self.check, self.subscribed or None, self.feature, self.holds
        states += self.route, self.am_policy or None
        kinds = sum(each is not None for each in states) + bool(self.message or self.nas)
        details = self.model_fields_set - {"check", "subscribed", "feature", "holds", "within"}
        details -= {"am_policy", "route", "traffic"} if self.route else {"am_policy"}
        if self.route and not self.route.model_fields_set:
            raise ValueError("say what the route must have, such as snssai or dnn")
        if kinds != 1 or (details and not (self.message or self.nas)):
            raise ValueError(
                "give one of check, subscribed, feature, holds, route, am_policy, and a message"
            )
        return self


class ScenarioStep(Model):
    """One action or expectation. One that takes nothing can be written as its name alone."""

    ue: str | None = None
    ours_only: bool = False  # Left out against a target, whose policy the kit does not write.

    register_: Register | None = Field(None, alias="register")
    push: Push | None = None
    resend: Bare | None = None
    terminate: Terminate | None = None
    move: Move | None = None
    go_idle: Bare | None = None
    go_unreachable: Unreachable | None = None
    connect: Bare | None = None
    relocate: Bare | None = None
    deregister: Bare | None = None
    read: Bare | None = None
    update: dict[str, Any] | None = None
    request_policies: Bare | None = None
    uplink: Annotated[Hex, Field(min_length=1)] | None = None
    misbehave: Misbehave | None = None
    release: Release | None = None
    behave: Bare | None = None

    drop: Drop | None = None
    delay: Delay | None = None
    duplicate: Disturbance | None = None
    refuse: Refuse | None = None
    redirect: Choice[Literal["notify", "terminate"]] | None = None
    mend: Bare | None = None

    wait: Time | None = None
    settle: Bare | None = None
    expect: Expectation | None = None
    expect_no: Expectation | None = None
    given: Expectation | None = None
    only_if: Expectation | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        data = {data: None} if isinstance(data, str) else data
        if not isinstance(data, dict):
            return data
        return {key: {} if value is None and key in _BARE else value for key, value in data.items()}

    @model_validator(mode="after")
    def _does_one_thing(self) -> Self:
        if len(self.model_fields_set - _ABOUT_A_STEP) != 1:
            raise ValueError("a step does one thing; start each with a dash")
        if self.expect_no and not (self.expect_no.message or self.expect_no.nas):
            raise ValueError("expect_no needs a message or nas")
        return self

    @property
    def name(self) -> str:
        [field] = self.model_fields_set - _ABOUT_A_STEP
        return field.rstrip("_")

    @property
    def argument(self) -> Any:
        [field] = self.model_fields_set - _ABOUT_A_STEP
        return getattr(self, field)


_ABOUT_A_STEP = {"ue", "ours_only"}
_BARE = {
    *("register", "resend", "terminate", "go_idle", "go_unreachable", "connect", "relocate"),
    *("deregister", "read", "request_policies", "release", "behave", "mend", "settle"),
}
