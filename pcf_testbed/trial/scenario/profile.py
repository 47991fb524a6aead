"""What the kit must know of a trial: networks, subscribers, the peer's limits, and addresses."""

import re
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pcf_testbed.nfs.core.certificates import fqdn
from pcf_testbed.nfs.ue import HOME, VISITED
from pcf_testbed.trial.scenario.terms import Role
from shared.config import Document, DocumentError
from shared.config.errors import Fault
from shared.config.fields import Choice, Duration, Int, Model, OneOrMany, PlmnField
from shared.config.hosts import is_wildcard
from shared.config.settings import ApiRoot, Listen
from shared.config.store_settings import Address
from shared.nas.messages import MAX_MESSAGE
from shared.plmn import Plmn
from shared.policy.supis import SupiRange, Supis

PORTS = 3  # The kit's PCF, its AMF and a second AMF or V-PCF.
SMALLEST_LIMIT = 250  # The catalogue needs room for a few sections in one command.

_SUPIS = 1000
_ADVERTISED = re.compile(r"([\w.-]+|\[[0-9a-fA-F:.]+\])(?::([0-9]{1,5}))?", re.ASCII)


def _advertised(text: str) -> str:
    written = _ADVERTISED.fullmatch(text)
    if not written or not 0 < int(written[2] or 1) <= 0x10000 - PORTS:
        raise ValueError("expected a host or host:port, such as kit.example.org:7778")
    return text


def _one_supi(supis: SupiRange) -> SupiRange:
    if supis.first != supis.last:
        raise ValueError("expected one SUPI, not a range")
    return supis


def _name_and_address(text: object) -> tuple[str, str]:
    written = re.fullmatch(r"([\w.-]+)=([\w.:-]+)", str(text), re.ASCII)
    if not written:
        raise ValueError("expected NAME=ADDRESS, such as pcf.example.org=192.0.2.1")
    return written[1].lower(), written[2]


def _arguments(command: object) -> object:
    """A line is cut as a shell would cut it, but nothing in it is expanded."""
    arguments = shlex.split(command) if isinstance(command, str) else command
    words = list(map(str, arguments)) if isinstance(arguments, list) else []
    has_shell = any(re.fullmatch("-[a-z]*c", each) for each in words)
    if not has_shell and any(re.search(r"\$\{?TRIAL_", each) for each in words):
        raise ValueError("no shell reads this line; name a script, or write sh -c '...'")
    return arguments


Command = Annotated[tuple[str, ...], BeforeValidator(_arguments)]


class Commands(Model):
    """Programs that make a target act. Each gets the SUPI in its environment."""

    change_policy: Command = ()
    change_am_policy: Command = ()
    terminate: Command = ()
    terminate_am: Command = ()
    restore: Command = ()


class Profile(Model):
    """Without a `target`, the kit starts our own services and configures them from this."""

    role: Choice[Role] | None = None
    target: ApiRoot | None = None
    home: PlmnField = HOME
    visited: PlmnField = VISITED
    supis: OneOrMany[Supis] = ()
    unknown_supi: Annotated[Supis, AfterValidator(_one_supi)] | None = None
    size_limit: Annotated[Int, Field(ge=SMALLEST_LIMIT, le=MAX_MESSAGE)] | None = None
    t3501: Duration | None = None
    patience: Duration = 10.0  # For a message that should come.
    quiet: Duration = 1.0  # Before a message counts as not sent.
    listen: Listen | None = None
    advertise: Annotated[str, AfterValidator(_advertised)] | None = None
    conventions: bool = False
    certs: Path | None = None
    nrf: ApiRoot | None = None  # Of the visited network.
    home_nrf: ApiRoot | None = None
    sepp: ApiRoot | None = None  # Of the network whose PCF the kit plays.
    resolve: OneOrMany[Annotated[tuple[str, str], BeforeValidator(_name_and_address)]] = ()
    agreement: Path | None = None  # A policy file.
    commands: Commands = Commands()
    # For the head of the report.
    partner: str = ""
    product: str = ""
    version: str = ""
    tester: str = ""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.home == self.visited:
            raise ValueError("home and visited must be different PLMNs")
        if self.target and self.role not in (Role.VPCF, Role.HPCF):
            raise ValueError("a target needs its role: vpcf or hpcf")
        if self.is_in_a_core and not self.target:
            raise ValueError("certs, nrf, home_nrf and sepp are for a target")
        if (self.agreement or self.commands.model_fields_set) and not self.target:
            raise ValueError("agreement and commands are for a target")
        for supi in (end for supis in self.supis for end in supis):
            if supi.startswith("imsi-") and not self.home.issued(supi):
                raise ValueError(f"{supi} is not a subscriber of the home PLMN {self.home}")
        if self.listen and self.listen.port > 0x10000 - PORTS:
            raise ValueError(f"the kit listens on {PORTS} ports in a row, so choose a lower one")
        if self.listen and is_wildcard(self.listen.host) and not self.advertise:
            raise ValueError(f"a peer cannot call {self.listen.host}: give advertise as well")
        return self

    @property
    def about(self) -> dict[str, str]:
        keys = ("partner", "product", "version", "tester")
        return {key.capitalize(): getattr(self, key) for key in keys if getattr(self, key)}

    @property
    def is_in_a_core(self) -> bool:
        return bool(self.certs or self.nrf or self.home_nrf or self.sepp)

    @property
    def network_under_test(self) -> Plmn:
        return self.home if self.role is Role.HPCF else self.visited

    def party_at(self, place: int) -> tuple[str, Plmn]:
        """The function and the network of the kit's NF there."""
        if self.role is Role.HPCF:
            return ("amf", self.home) if place == 1 else ("pcf", self.visited)
        return ("pcf", self.home) if place == 0 else ("amf", self.visited)

    def limit(self, party: str) -> int:
        """The size limit of `V-PCF` or `H-PCF`. A pair's H-PCF has room for commands to split."""
        if party == "V-PCF":
            return self.size_limit or 2000
        return (self.size_limit or 8000) if self.role is Role.HPCF else MAX_MESSAGE

    @property
    def timer(self) -> float:
        """T3501. That of our own services is short, so that their trial is."""
        return self.t3501 or (8.0 if self.target else 2.0)

    @property
    def unknown(self) -> str | None:
        """Only the user can say whom a target does not know."""
        if self.unknown_supi:
            return self.unknown_supi.first
        networks = ("imsi-999990000000001", "imsi-999980000000001")
        return None if self.target else next(s for s in networks if not self.home.issued(s))

    @property
    def supi_ranges(self) -> tuple[SupiRange, ...]:
        prefix = f"imsi-{self.home.mcc}{self.home.mnc}"
        first, last = (prefix + str(n).zfill(20 - len(prefix)) for n in (1, _SUPIS))
        return self.supis or (SupiRange(first, last),)

    def subscribers(self) -> list[str]:
        supis = (supi for supis in self.supi_ranges for supi in _spelled_out(supis))
        return [supi for supi in dict.fromkeys(islice(supis, _SUPIS)) if supi != self.unknown]

    def address(self, place: int) -> Address:
        """Where the kit's listener of that place binds. Port 0 is any free one."""
        # A V-PCF must be told where home is, so that address cannot be left to chance.
        fixed = self.target and self.role is Role.VPCF
        host, port = self.listen or ("127.0.0.1", 7778 if fixed else 0)
        return Address(host, port and port + place)

    def origin(self, place: int, port: int) -> str:
        """What peers call, for the listener that has bound this port."""
        host = self.address(place).host
        host = f"[{host}]" if ":" in host else host
        if written := _ADVERTISED.fullmatch(self.advertise or ""):
            host, port = written[1], int(written[2]) + place if written[2] else port
        function, plmn = self.party_at(place)
        if self.sepp and function == "pcf":  # A SEPP routes by this name.
            host = fqdn(function, plmn)
        return f"{'https' if self.certs else 'http'}://{host}:{port}"


def read_profile(file: Document | None, flags: Mapping[str, Any]) -> Profile:
    """Flags win over the file. A DocumentError names the flag, or the file and line."""
    if file and not file.data:  # Else the trial would pass, on our own services.
        raise file.error([], "the profile is empty")
    file = file or Document.parse("", "")
    if not isinstance(file.data or {}, dict):
        return file.validate(Profile)
    keys = dict(file.data or {})
    if isinstance(keys.get("agreement"), str):
        keys["agreement"] = str(Path(file.name).parent / keys["agreement"])
    try:
        return replace(file, data={**keys, **flags}).validate(Profile)
    except DocumentError as error:
        raise DocumentError(*(_placed(fault, flags) for fault in error.faults)) from None


def _placed(fault: Fault, flags: Mapping[str, Any]) -> Fault:
    if fault.path and fault.path[0] in flags:
        return Fault(f"--{str(fault.path[0]).replace('_', '-')}", None, (), fault.cause)
    return replace(fault, name="", line=None) if flags and not fault.path else fault


def _spelled_out(supis: SupiRange) -> Iterator[str]:
    if supis.first == supis.last:
        yield supis.first
        return
    first, last = (end.removeprefix("imsi-") for end in supis)
    for number in range(int(first), int(last) + 1):
        yield f"imsi-{number:0{len(first)}}"
