"""What the steps do in a scenario about AM policy. Its AMF asks for no UE policy."""

from contextlib import suppress
from typing import Any

from pcf_testbed.trial.scenario import steps
from pcf_testbed.trial.scenario.actions import Actor
from pcf_testbed.trial.scenario.files import Policies
from pcf_testbed.trial.scenario.terms import NotPossibleError
from pcf_testbed.wire.bodies import Json, read_or_empty
from shared.sbi.message import Response

_NUMBERS = ("rfsp", "sst", "maxNumOfTAs", "maxNumOfTAsForNotAllowedAreas")


class AmActor(Actor):
    async def prepare(self, policies: Policies) -> None:
        if policies.am_policy:
            with suppress(NotPossibleError):  # A target brings its own.
                await self.subscriber.set_am_policy(policies.am_policy)

    async def move(self, step: steps.Move) -> None:
        await self.subscriber.am.move(step.tac, step.plmn)

    async def relocate(self, _: None) -> None:
        """The kit has one AMF at home, so there only the notification URI is new."""
        first, second = self._setup.consumers
        am = self.subscriber.am
        await am.relocate(second if am.amf is first else first if am.amf is second else am.amf)

    async def deregister(self, _: None) -> None:
        await self.subscriber.am.deregister()

    async def update(self, attributes: Json) -> None:
        await self.subscriber.am.update(**_typed(attributes))

    async def push(self, step: steps.Push) -> None:
        await self.subscriber.set_am_policy(step.am_policy)

    async def terminate(self, step: steps.Terminate) -> None:
        await self.subscriber.terminate_am_policy()

    async def _create(self, step: steps.Register) -> Response:
        created = await self.subscriber.register_for_am_policy(**_typed(step.json_))
        cause = read_or_empty(created).get("cause")
        # What a server says of an API that it lacks (TS 29.500 5.2.7.2).
        if (created.status in (404, 405, 501) or cause == "INVALID_API") and not step.may_fail:
            raise NotPossibleError(
                f"the AM create got {created.status}, as from a PCF without Npcf_AMPolicyControl"
            )
        return created


def _typed(value: Any, name: str = "") -> Any:
    """A scenario's values are text, and these attributes are not."""
    if isinstance(value, dict):
        return {key: _typed(each, key) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_typed, value))
    is_number = name in _NUMBERS and isinstance(value, str) and value.isdecimal()
    return int(value) if is_number and len(value) < 20 else value
