"""One operator's PCF, as the page changes it: its policy and its size limit."""

import asyncio
import json
import math
from typing import Any, NamedTuple

from pcf_testbed.codec.yaml_text import to_yaml
from pcf_testbed.env.environment import OwnPcf
from pcf_testbed.env.processes import PcfProcess
from pcf_testbed.policy.differences import differences
from pcf_testbed.policy.files import LoadedPolicy
from pcf_testbed.trial.scenario.terms import NotReachedError
from pcf_testbed.virtual_time.tasks import now
from pcf_testbed.wire.json_body import JsonBody, read_or_empty
from shared.app.live_policy import compile_for
from shared.config import Document, DocumentError
from shared.config.settings import Settings


class StaleDraftError(Exception):
    """The policy in force is no longer the one from which a draft began."""


class InForce(NamedTuple):
    generation: int
    text: str


class OperatorPcf:
    """Its methods raise NotReachedError or DocumentError, with the cause, or NoAnswerError."""

    def __init__(self, pcf: OwnPcf, settings: Settings, *, is_own: bool) -> None:
        self.settings = settings
        self.is_own = is_own
        self.generation: int = 0  # The latest that was seen.
        self._pcf = pcf
        self._pushed = ""
        self._limits = [(-math.inf, settings.delivery.size_limit)]  # Each with its first moment.

    def size_limit_at(self, time: float) -> int:
        return next(limit for since, limit in reversed(self._limits) if since <= time)

    async def read_generation(self) -> int:
        self.generation = int((await self._admin("GET", "/policy/rollout")).json["generation"])
        return self.generation

    async def policy(self) -> InForce:
        """As it was written, if it came from here; else without its comments."""
        answer = await self._admin("GET", "/policy")
        self.generation, data = answer.json["generation"], answer.get("policy")
        is_as_pushed = Document.parse(self._pushed, "policy").data == data
        return InForce(self.generation, self._pushed if is_as_pushed else as_text(data))

    async def changes(self, draft: str) -> str:
        """What the draft would change, as `pcf-testbed policy diff` prints it."""
        old, new = [
            await _load(each, self.settings) for each in ((await self.policy()).text, draft)
        ]
        found = await asyncio.to_thread(differences, old, new)
        for change in found:
            change.pop("at", None)  # It names a file.
        return to_yaml({"changes": found}).rstrip() if found else ""

    async def push(self, text: str, based_on: int | None = None) -> int:
        """Return the new generation. Raises StaleDraftError."""
        _parse(text)
        if based_on is not None and based_on != await self.read_generation():
            raise StaleDraftError
        self.generation = int((await self._admin("PUT", "/policy", text)).json["generation"])
        self._pushed = text
        return self.generation

    async def set_size_limit(self, octets: int) -> None:
        """It takes a restart."""
        if not (self.is_own and isinstance(self._pcf, PcfProcess)):
            raise NotReachedError("This PCF has its size limit from its configuration file.")
        delivery = self.settings.delivery.model_copy(update={"size_limit": octets})
        settings = self.settings.model_copy(update={"delivery": delivery})
        try:
            await _load((await self.policy()).text, settings)
        except DocumentError as error:  # Its lines are not those of a draft in the editor.
            cause = error.faults[0].cause
            raise NotReachedError(f"The policy in force does not fit: {cause}") from None
        self._pcf.config["delivery"]["size_limit"] = octets
        self._pcf.config_file.write_text(json.dumps(self._pcf.config), encoding="utf-8")
        self.settings = settings
        self._limits.append((now(), octets))
        await self._pcf.restart()

    async def _admin(self, method: str, path: str, body: str = "") -> JsonBody:
        response = await self._pcf.admin(method, path, body)
        if not response.ok:
            raise NotReachedError(read_or_empty(response).get("detail") or response.status)
        return read_or_empty(response)


def _parse(text: str) -> Document:
    document = Document.parse(text, "body")  # The name that a PCF gives it too.
    if document.data in (None, {"sections": None}):
        raise NotReachedError("The policy is empty. To have no sections, write `sections: []`.")
    return document


async def _load(text: str, settings: Settings) -> LoadedPolicy:
    document = await asyncio.to_thread(_parse, text)
    policy = await asyncio.to_thread(compile_for, settings, document)
    return LoadedPolicy(document, policy, settings, None)


def as_text(policy: Any) -> str:
    return to_yaml(_typed(policy or {"sections": []}))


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
