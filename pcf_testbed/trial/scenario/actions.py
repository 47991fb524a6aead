"""What each step of a scenario does. A method has the name of its step."""

import asyncio
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pcf_testbed.nfs.nf import plmn_id
from pcf_testbed.nfs.transfer import transfer_error
from pcf_testbed.trial import call_flow
from pcf_testbed.trial.scenario import steps
from pcf_testbed.trial.scenario.exchange_filter import selects
from pcf_testbed.trial.scenario.files import Policies
from pcf_testbed.trial.scenario.prompting import Prompt, TargetAction
from pcf_testbed.trial.scenario.subscriber import Subscriber
from pcf_testbed.trial.scenario.terms import NotPossibleError, NotReachedError
from pcf_testbed.wire.exchange import Exchange, Operation, split_uri
from pcf_testbed.wire.faults import InjectedFault, Matcher
from pcf_testbed.wire.json_body import Json, read_or_empty
from shared.nas.messages import ManageUePolicyCommand, Message, UePolicyProvisioningReject
from shared.sbi.message import NoAnswerError, Response


class Actor:
    """Raises NotPossibleError, NotReachedError or NoAnswerError."""

    def __init__(self, subscriber: Subscriber) -> None:
        self.subscriber = subscriber
        self._setup = subscriber.setup
        self._profile = subscriber.setup.profile
        self._faults: list[InjectedFault] = []
        self._registering: asyncio.Task[None] | None = None
        self._request_pti: int | None = None
        self._pushed: Message | None = None
        self._has_changed_target = False

    async def prepare(self, policies: Policies) -> None:
        for visited, policy in ((False, policies.home), (True, policies.visited)):
            keys = _keys(policy)
            if visited and policies.visited.ursp_guidance:
                keys["ursp_guidance"] = list(policies.visited.ursp_guidance)
            if policy.sections or policy.triggers or "ursp_guidance" in keys:
                with suppress(NotPossibleError):  # A target brings its own.
                    await self.subscriber.provide(policy.sections, visited=visited, **keys)

    async def perform(self, step: steps.ScenarioStep) -> None:
        if self._registering and step.name not in ("push", "wait", "mend"):
            registering, self._registering = self._registering, None
            await registering
        try:
            await getattr(self, step.name)(step.argument)
        except NotReachedError:
            if self._registering and self._registering.done():
                self._registering.result()  # A refused create is the first cause.
            raise

    async def finish(self, *, leave: bool) -> None:
        """Raises NotReachedError if the target's policy cannot be restored."""
        await self.mend(None)
        if self._registering:
            with suppress(NoAnswerError, NotReachedError):
                await self._registering
        if leave:
            await self.subscriber.leave()
        if self._has_changed_target:
            await self._setup.prompter.restore(self.subscriber.supi)

    # The UE and its AMF.

    async def register(self, step: steps.Register) -> None:
        async def register() -> None:
            created = await self._create(step)
            if created.status != 201 and not step.may_fail:
                # Without the SUPI, the cases that end here share one line of the summary.
                answer = call_flow.status_and_cause(created).replace(self.subscriber.supi, "SUPI")
                raise NotReachedError(f"the create got {answer}; are URL, PLMNs and SUPIs right?")

        if step.andsp is not None:
            self.subscriber.ue.andsp = step.andsp
        if step.vps_ursp is not None:
            self.subscriber.ue.vps_ursp = step.vps_ursp
        if step.wait:
            await register()
        else:
            self._registering = asyncio.create_task(register())

    async def move(self, step: steps.Move) -> None:
        await self.subscriber.registration.move(step.tac, step.plmn)

    async def go_idle(self, _: None) -> None:
        await self.subscriber.registration.go_idle()

    async def go_unreachable(self, step: steps.Unreachable) -> None:
        await self.subscriber.become_unreachable(paged=step.paged)

    async def connect(self, _: None) -> None:
        await self.subscriber.registration.connect()

    async def relocate(self, _: None) -> None:
        await self.subscriber.relocate()

    async def deregister(self, _: None) -> None:
        await self.subscriber.registration.deregister()

    async def read(self, _: None) -> None:
        await self.subscriber.association.read()

    async def update(self, attributes: Json) -> None:
        await self.subscriber.registration.update(**_typed(attributes))

    async def request_policies(self, _: None) -> None:
        self._request_pti = (await self.subscriber.registration.request_policies()).pti

    async def uplink(self, octets: bytes) -> None:
        self.subscriber.registration.radio.uplink(octets)

    async def misbehave(self, step: steps.Misbehave) -> None:
        ue, times = self.subscriber.ue, 1 if step.once else None
        ue.reject(self._profile.home, *step.rejects, times=times)
        if step.rejects_visited:
            ue.reject_all(self._profile.visited, times=times)
        if step.rejects_home:
            ue.reject_all(self._profile.home, times=times)
        if step.silent != 0:
            ue.stay_silent(step.silent)
        if step.holds_answers:
            ue.hold_answers()

    async def release(self, step: steps.Release) -> None:
        ue = self.subscriber.ue
        ue.release(*(reversed(range(len(ue.held))) if step.reversed else ()))

    async def behave(self, _: None) -> None:
        self.subscriber.ue.behave()

    # Home, and the visited network's policy.

    async def push(self, step: steps.Push) -> None:
        if step.visited or not (self._setup.scripted_home or step.is_scripted):
            if self._profile.target:
                await self._have_policy_changed(step)
            else:
                await self.subscriber.push(step.sections, visited=step.visited, **_keys(step))
            return
        home = await self.subscriber.at_home()
        message, attributes = self._message(step), self._attributes(step)
        self._pushed = message or self._pushed
        if step.in_next_answer:
            home.answer_next_update(message, **attributes)
        else:
            await home.push(message, **attributes)

    async def resend(self, _: None) -> None:
        home = await self.subscriber.at_home()
        in_201 = self.subscriber.trace.find("N24 create")[-1].response_message
        await home.push(self._pushed or in_201)

    async def terminate(self, step: steps.Terminate) -> None:
        if self._profile.target and not self._setup.scripted_home:
            words = f"End the UE policy association of {self.subscriber.supi} from the PCF."
            await self._prompt(TargetAction.TERMINATE, words, _is_termination)
        else:
            await self.subscriber.terminate(step.cause)

    # The wire.

    async def drop(self, step: steps.Drop) -> None:
        faults = self._setup.faults
        arm = faults.lose_answer if step.answer else faults.drop_request
        self._faults.append(arm(self._matcher(step), times=step.times))

    async def delay(self, step: steps.Delay) -> None:
        faults, seconds = self._setup.faults, step.by.at(self._profile.timer)
        arm = faults.delay_answer if step.answer else faults.delay_request
        self._faults.append(arm(self._matcher(step), seconds, times=step.times))

    async def duplicate(self, step: steps.Disturbance) -> None:
        self._faults.append(self._setup.faults.duplicate(self._matcher(step), times=step.times))

    async def refuse(self, step: steps.Refuse) -> None:
        answer: int | Response = step.status
        if step.message == "N1N2MessageTransfer" and step.status in (409, 504) and step.cause:
            answer = transfer_error(step.status, step.cause)
        matcher = self._matcher(step)
        self._faults.append(
            self._setup.faults.answer(matcher, answer, step.cause, times=step.times)
        )

    async def redirect(self, operation: str) -> None:
        """The consumer's notification URI answers 307, and a second one of its own works."""
        association = self.subscriber.association
        suffix = "/terminate" if operation == "terminate" else "/update"
        moved = Response(307, {"location": association.consumer.listen(association) + suffix})
        old = split_uri(association.notification_uri)[1] + suffix
        mine = self.subscriber.only()
        fault = self._setup.faults.answer(lambda e: mine(e) and e.path == old, moved, times=None)
        self._faults.append(fault)

    async def mend(self, _: None) -> None:
        while self._faults:
            self._faults.pop().release()

    async def wait(self, span: steps.Span) -> None:
        await asyncio.sleep(span.at(self._profile.timer))

    async def settle(self, _: None) -> None:
        await self.subscriber.settle()

    async def _create(self, step: steps.Register) -> Response:
        created = await self.subscriber.register(**_typed(step.json_))
        # Open5GS refuses a body that it cannot parse before it looks at the name of the API.
        answers = [created, self._setup.probe] if created.status >= 400 else []
        telling = [each for each in answers if each and call_flow.lacks_the_api(each)]
        if telling or (created.status in (405, 501) and not step.may_fail):
            answer = call_flow.status_and_cause([*telling, created][0])
            raise NotReachedError(f"the PCF has no UE policy service ({answer})")
        return created

    async def _have_policy_changed(self, step: steps.Push) -> None:
        def is_change(exchange: Exchange) -> bool:
            if step.sections:
                return isinstance(exchange.message, ManageUePolicyCommand)
            return exchange.operation is Operation.NOTIFY

        what = "add, change or delete a section"
        if not step.sections:
            what = f"ask for the triggers {', '.join(step.triggers or ['(none)'])}"
        words = f"Change the UE policy of {self.subscriber.supi}: {what}."
        policy = self.subscriber.revise_policy(step.sections, step.visited, _keys(step))
        await self._prompt(TargetAction.CHANGE_POLICY, step.ask or words, is_change, policy)

    async def _prompt(
        self, action: TargetAction, words: str, shows: Callable[[Exchange], bool], policy: str = ""
    ) -> None:
        """Have the target act, and wait for the request of its own that `shows` that."""
        subscriber, is_am = self.subscriber, isinstance(self, AmActor)
        since, parties = len(subscriber.trace.find()), self._setup.role.parties

        def is_seen() -> bool:
            recent = (each for each in subscriber.trace.find()[since:] if each.source in parties)
            return any(each.is_am == is_am and shows(each) for each in recent)

        self._has_changed_target |= bool(policy and getattr(self._profile.commands, action))
        prompt = Prompt(action, subscriber.supi, words.replace("$SUPI", subscriber.supi), policy)
        await self._setup.prompter.prompt(prompt, lambda: subscriber.until(is_seen, math.inf))

    def _matcher(self, step: steps.ExchangeFilter) -> Matcher:
        supi, role, home = self.subscriber.supi, self._setup.role, self._profile.home
        return lambda exchange: exchange.supi == supi and selects(step, exchange, role, home)

    def _message(self, step: steps.Push) -> Message | None:
        pti = self._request_pti if step.is_answer else step.pti
        if pti is not None and step.provisioning_reject is not None:
            return UePolicyProvisioningReject(pti, step.provisioning_reject)
        if not step.sections:
            return None
        return replace(self.subscriber.command(step.sections, pti), optional_ies=step.optional_ies)

    def _attributes(self, step: steps.Push) -> Json:
        attributes: Json = {}
        if step.triggers is not None:
            attributes["triggers"] = list(step.triggers) or None  # TS 29.525 4.2.3.3
        if step.areas:
            attributes["pras"] = {
                pra_id: {"praId": pra_id, "trackingAreaList": list(map(self._tai, tacs))}
                if tacs
                else None
                for pra_id, tacs in step.areas.items()
            }
        if step.n2_pc5:
            attributes["n2Pc5Pol"] = step.n2_pc5
        return attributes

    def _tai(self, tac: str) -> Json:
        return {"plmnId": plmn_id(self._profile.visited), "tac": tac}


def _is_termination(exchange: Exchange) -> bool:
    return exchange.operation is Operation.TERMINATE


def _keys(policy: steps.Provisioning) -> dict[str, Any]:
    return {} if policy.triggers is None else {"triggers": list(policy.triggers)}


# What the steps do in a scenario about AM policy. Its AMF asks for no UE policy.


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
        if not self._profile.target:
            await self.subscriber.set_am_policy(step.am_policy)
            return
        words = f"Change the AM policy of {self.subscriber.supi}, such as its RFSP index."
        await self._prompt(
            TargetAction.CHANGE_AM_POLICY,
            step.ask or words,
            lambda exchange: exchange.operation is Operation.NOTIFY,
            self.subscriber.revise_policy((), False, {"am_policy": list(step.am_policy)}),
        )

    async def terminate(self, step: steps.Terminate) -> None:
        if self._profile.target:
            words = f"End the AM policy association of {self.subscriber.supi} from the PCF."
            await self._prompt(TargetAction.TERMINATE_AM, words, _is_termination)
        else:
            await self.subscriber.terminate_am_policy()

    async def _create(self, step: steps.Register) -> Response:
        created = await self.subscriber.register_for_am_policy(**_typed(step.json_))
        # A 404 that names the subscriber comes from a PCF that has the service.
        problem = read_or_empty(created)
        names_ue = (
            self.subscriber.supi in str(problem.json) or problem.get("cause") == "USER_UNKNOWN"
        )
        is_absent = created.status in (404, 405, 501) and not (names_ue or step.may_fail)
        if is_absent or call_flow.lacks_the_api(created):
            answer = call_flow.status_and_cause(created)
            raise NotPossibleError(
                f"the AM create got {answer}, as from a PCF without Npcf_AMPolicyControl"
            )
        return created


def _typed(value: Any, name: str = "") -> Any:
    """A scenario's values are text, and these attributes are not."""
    if isinstance(value, dict):
        return {key: _typed(each, key) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_typed, value))
    if value in ("true", "false"):
        return bool(value == "true")
    is_number = name in _NUMBERS and isinstance(value, str) and value.isdecimal()
    return int(value) if is_number and len(value) < 20 else value
