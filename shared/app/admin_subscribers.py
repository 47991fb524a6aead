"""The admin routes of single subscribers (docs/operation.md)."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Generic

from pydantic import TypeAdapter, ValidationError

from shared.app.admin_calls import changing, ok, policy_in, reading
from shared.app.live_policy import LivePolicy, compile_for
from shared.config.settings import Settings
from shared.io.engine.runtime import Io, Runtime
from shared.policy.policy import Policy
from shared.procedures.am_policy.operations import AmPolicyControl
from shared.procedures.am_policy.state import AmStep
from shared.procedures.association import lifetime
from shared.procedures.ue_policy import associations
from shared.procedures.ue_policy.operations import U, UePolicyControl
from shared.procedures.ue_policy.state import UeRecord, UeStep
from shared.sbi.common import Supi
from shared.sbi.message import Call, HttpRoute, Response
from shared.sbi.problem import ProblemError
from shared.step.service import R, S, Service
from shared.step.step import AnyStep, Step

_SUPI = TypeAdapter[str](Supi)


@dataclass(frozen=True, slots=True)
class SubscriberAdmin(Generic[U, S]):
    """Each service has its own record of a subscriber, so a request may take a step on both."""

    runtime: Runtime[S]
    policy: LivePolicy
    io: Io
    ue: UePolicyControl[U, S]
    am: AmPolicyControl[S]
    serves: Callable[[Step[U, S], str], bool]

    def routes(self) -> list[HttpRoute]:
        return [
            reading("/ues/{supi}", self._show),
            changing("DELETE", "/ues/{supi}/association", self._terminate),
            reading("/ues/{supi}/policy", lambda call: self._ask_if_known(call, _get_policy)),
            changing("PUT", "/ues/{supi}/policy", self._put_policy),
            changing("DELETE", "/ues/{supi}/policy", self._delete_policy),
        ]

    async def _show(self, call: Call) -> Response:
        of_am = json.loads((await self._ask(self.am, call, _show_am)).body)

        def show_both(step: Step[U, S], call: Call) -> Response:
            if not step.record.supi and not of_am:
                self._require_served(step, call)
                raise ProblemError(404, None, "Nothing is stored for this SUPI.")
            return ok(self.ue.describe(step) | {"supi": _supi(call)} | of_am)

        return await self._ask(self.ue, call, show_both)

    async def _terminate(self, call: Call) -> Response:
        of_am = await self._ask(self.am, call, _terminate_am)
        if not of_am.ok:
            return await self._ask_if_known(call, _terminate_ue)
        await self._ask(self.ue, call, _terminate_ue)
        return of_am

    async def _put_policy(self, call: Call) -> Response:
        await self.policy.refresh()
        await self._ask(self.ue, call, self._require_served)
        work = partial(_own_policy, call, self.runtime.settings, self.policy.current[1])
        whole, am_rules = await self.io.offload(work)
        for text in (whole, am_rules):
            await self.policy.prepare(text)
        if whole:  # First, so that no reload can miss it.
            await self.policy.own_policies.add(_supi(call))
        await self._ask(self.ue, call, partial(_put_policy, whole))
        return await self._ask(self.am, call, partial(_put_policy, am_rules))

    async def _delete_policy(self, call: Call) -> Response:
        # First, so that no rule outlives what GET shows.
        await self._ask(self.am, call, _delete_policy)
        response = await self._ask_if_known(call, _delete_policy)
        await self.policy.own_policies.remove(_supi(call))
        return response

    async def _ask(
        self, service: Service[R, S], call: Call, procedure: Callable[[Step[R, S], Call], Response]
    ) -> Response:
        return await self.runtime.ask_by_supi(
            service,
            call,
            _supi(call),
            lambda step: step.reply(procedure(step, call)),
            may_be_shed=False,
        )

    async def _ask_if_known(
        self, call: Call, procedure: Callable[[Step[U, S], Call], Response]
    ) -> Response:
        """What is stored of a former subscriber can still be read and deleted."""

        def if_known(step: Step[U, S], call: Call) -> Response:
            if not step.record.supi:
                self._require_served(step, call)
            return procedure(step, call)

        return await self._ask(self.ue, call, if_known)

    def _require_served(self, step: Step[U, S], call: Call) -> Response:
        if not self.serves(step, _supi(call)):
            raise ProblemError(404, "USER_UNKNOWN", f"This PCF does not serve {_supi(call)}.")
        return Response(204)


def _show_am(step: AmStep, call: Call) -> Response:
    described = [each.describe(step.settings) for each in step.record.associations]
    return ok({"am_associations": described} if described else {})


def _terminate_ue(step: UeStep, call: Call) -> Response:
    if not step.record.association:
        return associations.not_found().response()
    lifetime.terminate(step, step.record.association, "UNSPECIFIED")
    return Response(202)


def _terminate_am(step: AmStep, call: Call) -> Response:
    for association in step.record.associations:
        lifetime.terminate(step, association, "UNSPECIFIED")
    return Response(202 if step.record.associations else 404)


def _get_policy(step: AnyStep, call: Call) -> Response:
    if not step.record.policy:
        raise ProblemError(404, None, "This SUPI has no policy of its own.")
    return ok(json.loads(step.record.policy))


def _own_policy(call: Call, settings: Settings, base: Policy) -> tuple[str, str]:
    """The body as JSON: all of it, and what the AM policy record needs of it."""
    document = policy_in(call)
    compile_for(settings, document, base=base, supi=_supi(call))
    data = document.data or {}
    part = {key: data[key] for key in ("lists", "presence_areas", "am_policy") if key in data}
    return json.dumps(data) if data else "", json.dumps(part) if data.get("am_policy") else ""


def _put_policy(text: str, step: AnyStep, call: Call) -> Response:
    step.record.supi, step.record.policy = _supi(call), text
    if isinstance(step.record, UeRecord):
        step.note("subscriber_policy_set")
    return Response(204)


def _delete_policy(step: AnyStep, call: Call) -> Response:
    step.record.policy = ""
    return Response(204)


def _supi(call: Call) -> str:
    text = call.params["supi"]
    try:
        return _SUPI.validate_python(f"imsi-{text}" if text.isdigit() else text)
    except ValidationError:
        raise ProblemError(400, None, "That is not a SUPI such as imsi-001010000000001.") from None
