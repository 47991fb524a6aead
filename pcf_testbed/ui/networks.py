"""The two networks behind the page: services of its own, or ones that are running already."""

import json
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from hpcf.settings import HpcfSettings
from pcf_testbed.codec.yaml_text import to_yaml
from pcf_testbed.env.environment import Config, OwnPcf, ProgramName
from pcf_testbed.env.processes import PcfProcess, send_once
from pcf_testbed.env.sockets import origin
from pcf_testbed.trial.scenario.profile import Profile
from pcf_testbed.trial.scenario.setup import Setup
from pcf_testbed.trial.scenario.terms import NotReachedError
from pcf_testbed.trial.scenario.trial_processes import TrialProcesses
from pcf_testbed.wire.json_body import read_or_empty
from shared.app.admin import read_token
from shared.app.configuration import Configuration
from shared.config import Document
from shared.config.store_settings import Address
from shared.policy.policy import compile_policy
from shared.sbi.message import Request, Response
from vpcf.settings import VpcfSettings

ASSETS = files("pcf_testbed.ui") / "assets"

_ADMIN_WAIT = 20.0


@dataclass(slots=True)
class OperatorPcf:
    """One operator's PCF. Its methods raise NotReachedError, with the cause, or NoAnswerError."""

    pcf: OwnPcf
    profile: Profile
    visited: bool
    size_limit: int
    is_own: bool
    _pushed: str = field(default="", init=False)

    async def policy(self) -> str:
        """As it was written, if it came from here; else without its comments."""
        data = read_or_empty(await self._admin("GET", "/policy")).get("policy")
        is_as_pushed = Document.parse(self._pushed, "policy").data == data
        return self._pushed if is_as_pushed else to_yaml(_typed(data or {"sections": []}))

    async def push(self, text: str) -> None:
        await self._admin("PUT", "/policy", text)
        self._pushed = text

    async def set_size_limit(self, octets: int) -> None:
        """It takes a restart. Raises DocumentError if the policy in force would not fit."""
        if not (self.is_own and isinstance(self.pcf, PcfProcess)):
            raise NotReachedError("This PCF has its size limit from its configuration file.")
        delivery = self.pcf.config["delivery"]
        compile_policy(
            Document.parse(await self.policy(), "body"),
            plmn=self.profile.visited if self.visited else self.profile.home,
            visited=self.visited,
            size_limit=octets,
            section_limit=delivery["section_limit"],
        )
        delivery["size_limit"] = self.size_limit = octets
        self.pcf.config_file.write_text(json.dumps(self.pcf.config), encoding="utf-8")
        await self.pcf.restart()

    async def _admin(self, method: str, path: str, body: str = "") -> Response:
        response = await self.pcf.admin(method, path, body)
        if not response.ok:
            raise NotReachedError(read_or_empty(response).get("detail") or response.status)
        return response


class Joined(TrialProcesses):
    """Services that are running, known by their configuration files. Raises DocumentError.

    A V-PCF reaches home directly, so the page starts one more replica of it, whose partner is the
    tap. An association that is created there is then served by any replica, and stays in view.
    """

    def __init__(self, folder: Path, profile: Profile) -> None:
        self._visited = Configuration.read(folder.absolute() / "vpcf.yaml", VpcfSettings)
        self._home = Configuration.read(folder.absolute() / "hpcf.yaml", HpcfSettings)
        visited, home = self._visited.settings, self._home.settings
        self._home.check_credentials()
        if visited.store.source == "dir":
            raise self._visited.error("store", "to join this V-PCF, it needs a Redis to share")
        if not visited.partner_root(home.plmn):
            raise self._visited.error("partners", f"there is no {home.plmn} with an api_root")
        self.size_limits = {True: visited.delivery.size_limit, False: home.delivery.size_limit}
        known = {"home": home.plmn, "visited": visited.plmn, "t3501": visited.delivery.t3501}
        self.profile = profile.model_copy(update=known)
        super().__init__(self.profile)

    async def prepare(self, program: ProgramName, config: Config) -> tuple[OwnPcf, str]:
        home, visited = self._home.settings, self._visited.settings
        if program == "hpcf":
            return _RunningPcf(home), visited.partner_root(home.plmn) or ""
        written = dict(self._visited.document.data)
        partners = [
            each.model_dump(mode="json", by_alias=True, exclude_none=True)
            for each in visited.partners
        ]
        for each, partner in zip(visited.partners, partners, strict=True):
            if home.plmn in each.plmns:  # The tap has no TLS, and asks for no token.
                partner.pop("ca", None)
                partner.pop("get_tokens", None)
                partner["api_root"] = config["partners"][0]["api_root"]
        if isinstance(written.get("policy"), str):
            written["policy"] = self._visited.policy.name
        replica = {"sbi": {"api_root": visited.sbi.root}, "admin": {}, "partners": partners}
        return await super().prepare(program, written | replica)


class _RunningPcf:
    def __init__(self, settings: HpcfSettings) -> None:
        host, port = settings.admin.listen
        if host in ("0.0.0.0", "::"):
            host = urlsplit(settings.sbi.root).hostname or host
        self._root = origin(Address(host, port))
        token = read_token(settings.admin)
        self._headers = {"authorization": f"Bearer {token}"} if token else {}

    async def admin(self, method: str, path: str, body: str = "") -> Response:
        request = Request(method, self._root + path, self._headers, body.encode())
        return await send_once(request, _ADMIN_WAIT)


async def networks_of(setup: Setup) -> dict[str, OperatorPcf]:
    """By the names `home` and `visited`. Services of its own get a policy to begin with."""
    assert setup.hpcf and setup.vpcf
    joined, networks = setup.env if isinstance(setup.env, Joined) else None, {}
    for name, pcf, party in (("home", setup.hpcf, "H-PCF"), ("visited", setup.vpcf, "V-PCF")):
        visited = name == "visited"
        limit = joined.size_limits[visited] if joined else setup.profile.limit(party)
        networks[name] = OperatorPcf(pcf, setup.profile, visited, limit, is_own=not joined)
        if not joined:
            await networks[name].push((ASSETS / f"{name}-policy.yaml").read_text(encoding="utf-8"))
    return networks


def _typed(value: Any) -> Any:
    """A policy is stored as text throughout, and a person writes numbers without quotes."""
    match value:
        case dict():
            return {key: _typed(item) for key, item in value.items() if item is not None}
        case list():
            return list(map(_typed, value))
        case "true" | "false":
            return value == "true"
        case str() if value.isdecimal() and len(value) < 20 and value == str(int(value)):
            return int(value)
    return value
