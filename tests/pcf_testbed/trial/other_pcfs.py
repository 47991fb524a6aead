"""PCFs that share only the NAS codec with ours, and choose otherwise wherever they may.

Each subclass has one defect.
"""

import asyncio
import itertools
import re
from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace

from pcf_testbed.virtual_time.tasks import Background
from pcf_testbed.wire.json_body import NAS, post, read, read_or_empty, respond
from shared.nas import codec
from shared.nas.messages import (
    Classmark,
    Instruction,
    ManageUePolicyCommand,
    ManageUePolicyCommandReject,
    ManageUePolicyComplete,
    Part,
    Sublist,
    Subresult,
    UePolicyProvisioningRequest,
)
from shared.plmn import Plmn
from shared.sbi.message import HttpRoute, NoAnswerError, Request, Response
from shared.sbi.multipart import BodyPart
from shared.sbi.problem import ProblemError

HOME, VISITED = Plmn("001", "01"), Plmn("999", "70")
POLICIES = "/npcf-ue-policy-control/v1/policies"
ORIGIN = "http://other"
LIMIT, T3501 = 1400, 6.0

WLANSP = Part(
    2, bytes.fromhex("01001e001c0101800017010014010011110f01010c766973697465642d77696669")
)
DEFAULT_RULE = Part(1, bytes.fromhex("000dff000101000700050100020803"))


class Producer:
    FEATURES = 0

    def __init__(self, transport, origin=ORIGIN, home="http://kit-0"):
        self.transport, self.origin, self.home = transport, origin, home
        self.ues, self.ids, self.tasks = {}, itertools.count(1), Background()

    @property
    def routes(self):
        return [
            HttpRoute("POST", POLICIES, self.on_create),
            HttpRoute("GET", POLICIES + "/{id}", self.on_read),
            HttpRoute("POST", POLICIES + "/{id}/update", self.on_update),
            HttpRoute("DELETE", POLICIES + "/{id}", self.on_delete),
        ]

    def admit(self, call):
        body = read(call.request)
        ue = SimpleNamespace(id=str(next(self.ids)), request=body.json, work=Background())
        ue.callback, ue.supi = body.require(str, "notificationUri"), body.require(str, "supi")
        if not HOME.issued(ue.supi):
            raise ProblemError(400, "USER_UNKNOWN", "unknown")
        ue.features = f"{int(body.require(str, 'suppFeat'), 16) & self.FEATURES:X}"
        ue.andsp = body.message("uePolReq").supports(Classmark.ANDSP)
        ue.uri, ue.answers = f"{self.origin}{POLICIES}/{ue.id}", {}
        self.ues[ue.id] = ue
        return ue

    def find(self, call):
        if call.params["id"] not in self.ues:
            raise ProblemError(404, None, "gone")
        return self.ues[call.params["id"]]

    async def on_read(self, call):
        return respond(200, {"suppFeat": self.find(call).features})

    async def on_delete(self, call):
        await self.ues.pop(self.find(call).id).work.stop()
        return Response(204)

    async def send(self, request):
        with suppress(NoAnswerError):
            response = await self.transport.send(request, 5)
            if response.status == 307:
                moved = Request("POST", response.headers["location"], request.headers, request.body)
                return await self.transport.send(moved, 5)
            return response
        return Response(504)

    async def notify(self, ue, operation, **body):
        return await self.send(post(f"{ue.callback}/{operation}", {"resourceUri": ue.uri, **body}))

    @staticmethod
    def settle(ue, pti, outcome):
        if pti in ue.answers and not ue.answers[pti].done():
            ue.answers[pti].set_result(outcome)


class OtherVpcf(Producer):
    """It answers before it asks home, sends one section at a time and waits for each, from the
    last to the first, always takes the lowest free PTI, never combines, and has few features."""

    FEATURES = 0x08  # V2X

    @property
    def routes(self):
        return [
            *super().routes,
            HttpRoute("POST", "/n1/{id}", self.on_n1),
            HttpRoute("POST", "/failed/{id}/{pti}", self.on_failed),
            HttpRoute("POST", "/home/{id}/update", self.on_home_update),
            HttpRoute("POST", "/home/{id}/terminate", self.on_home_terminate),
        ]

    async def on_create(self, call):
        ue = self.admit(call)
        ue.wanted, ue.at_home, ue.deliveries = [], None, {}
        ue.messages = f"{ue.callback.partition('/callbacks')[0]}/namf-comm/v1/ue-contexts"
        ue.messages += f"/{ue.supi}/n1-n2-messages"
        ue.work.start(self.attach(ue))
        return respond(201, {"suppFeat": ue.features}, location=ue.uri)

    async def attach(self, ue):
        await asyncio.sleep(0.05)
        subscription = {
            "n1MessageClass": "UPDP",
            "n1NotifyCallbackUri": f"{self.origin}/n1/{ue.id}",
        }
        await self.send(post(ue.messages + "/subscriptions", subscription))
        request = {k: v for k, v in ue.request.items() if k not in ("guami", "servingNfId")}
        request |= {"notificationUri": f"{self.origin}/home/{ue.id}", "suppFeat": ue.features}
        created = await self.send(post(self.home + POLICIES, request))
        if created.status == 201:
            ue.at_home = created.headers["location"]
            await self.take(ue, read(created))
        await self.send_own(ue)

    def own(self, ue):
        return [Sublist(VISITED, (Instruction(70, (WLANSP,)),))] if ue.andsp else []

    async def send_own(self, ue):
        for _ in range(3 if self.own(ue) else 0):
            if await self.transfer(ue, self.own(ue)) is not None:
                return

    async def take(self, ue, policy):
        if changes := {k: v for k, v in policy.json.items() if k in ("triggers", "pras")}:
            ue.wanted = changes.get("triggers", ue.wanted) or []
            await self.notify(ue, "update", **changes)
        command = policy.message("uePolicy") if "uePolicy" in policy.json else None
        if isinstance(command, ManageUePolicyCommand):
            if command.pti in ue.deliveries:
                ue.deliveries[command.pti].cancel()
            ue.deliveries[command.pti] = ue.work.start(self.relay(ue, command))

    def cut(self, ue, command):
        if len(codec.encode(command)) < LIMIT:
            return [list(command.sublists)]
        return self.singly(command)

    @staticmethod
    def singly(command):
        sections = [(s.plmn, i) for s in command.sublists for i in s.instructions]
        return [[Sublist(plmn, (i,))] for plmn, i in reversed(sections) if i.size + 9 < LIMIT]

    async def relay(self, ue, command):
        failed = []
        for fragment in self.cut(ue, command):
            outcome = await self.transfer(ue, fragment, command.pti)
            if outcome is None:
                return
            if isinstance(outcome, str):
                await self.tell_failure(ue, command.pti, outcome)
                return
            failed += await self.failures(ue, command, outcome)
        await self.tell_result(ue, command.pti, failed)

    async def failures(self, ue, command, result):
        return [each for each in getattr(result, "subresults", ()) if each.plmn != VISITED]

    async def tell_result(self, ue, pti, failed):
        result = ManageUePolicyComplete(pti)
        if failed:
            results = tuple(result for each in failed for result in each.results)
            several = len({each.plmn for each in failed}) > 1
            subresults = tuple(failed) if several else (Subresult(failed[0].plmn, results),)
            result = ManageUePolicyCommandReject(pti, subresults)
        await self.tell_home(ue, uePolDelResult=result)

    async def tell_failure(self, ue, pti, cause):
        await self.tell_home(ue, uePolTransFailNotif={"cause": cause, "ptis": [pti]})

    async def tell_home(self, ue, **update):
        answer = await self.send(post(ue.at_home + "/update", update))
        if answer.status == 200:
            await self.take(ue, read(answer))

    def choose_pti(self, ue, h_pti):
        return next(pti for pti in range(0x80, 0xFF) if pti not in ue.answers)

    async def transfer(self, ue, sublists, h_pti=None):
        """The UE's result, the cause of a failure, or None at T3501."""
        pti = ue.last_pti = self.choose_pti(ue, h_pti)
        answer = ue.answers[pti] = asyncio.get_running_loop().create_future()
        octets = codec.encode(ManageUePolicyCommand(pti, tuple(sublists)))
        body = {
            "n1MessageContainer": {
                "n1MessageClass": "UPDP",
                "n1MessageContent": {"contentId": "m"},
            },
            "n1n2FailureTxfNotifURI": f"{self.origin}/failed/{ue.id}/{pti}",
        }
        try:
            response = await self.send(post(ue.messages, body, [BodyPart("m", NAS, octets)]))
            if not response.ok:
                return "UE_NOT_REACHABLE_FOR_SESSION"
            return await asyncio.wait_for(answer, T3501)
        except TimeoutError:
            return None
        finally:
            ue.answers.pop(pti, None)

    async def on_n1(self, call):
        ue, octets = self.find(call), read(call.request).parts["n1"]
        message = codec.decode(octets)
        if isinstance(message, UePolicyProvisioningRequest):
            ue.work.start(self.tell_home(ue, uePolReq=octets))
        else:
            self.settle(ue, message.pti, message)
        return Response(204)

    async def on_failed(self, call):
        self.settle(self.find(call), int(call.params["pti"]), read(call.request).json["cause"])
        return Response(204)

    async def on_update(self, call):
        ue, update = self.find(call), read(call.request).json
        ue.callback = update.pop("notificationUri", ue.callback)
        if set(update.pop("triggers", ())) & set(ue.wanted):
            await self.tell_home(ue, **update)
        return respond(200, {"resourceUri": ue.uri})

    async def on_delete(self, call):
        if at_home := self.find(call).at_home:
            self.tasks.start(self.send(Request("DELETE", at_home)))
        return await super().on_delete(call)

    async def on_home_update(self, call):
        ue = self.find(call)
        if not ue.at_home:
            raise ProblemError(404, None, "not yet")
        await self.take(ue, read(call.request))
        return Response(204)

    async def on_home_terminate(self, call):
        ue, cause = self.find(call), read(call.request).json["cause"]
        answer = await self.notify(ue, "terminate", cause=cause)
        if not answer.ok:
            raise ProblemError(500, "UNSPECIFIED_NF_FAILURE", "the AMF has refused")
        return Response(204)


class CombiningVpcf(OtherVpcf):
    """Also conforming: its own section goes first in every command that has room for it."""

    def cut(self, ue, command):
        fits = len(codec.encode(command)) + 45 < LIMIT
        return [[*self.own(ue), *command.sublists]] if fits else super().cut(ue, command)

    async def send_own(self, ue):
        pass


class BareVpcf(OtherVpcf):
    """Also conforming: no policy of its own, and no features."""

    FEATURES = 0

    def own(self, ue):
        return []


class SharingVpcf(OtherVpcf):
    """Also conforming: all UEs have the same callback URIs, and bodies tell them apart."""

    OWN = re.compile(rb"(http://other/(?:n1|failed|home))/([0-9]+)(?:/([0-9]+))?")

    def __init__(self, transport):
        super().__init__(transport)
        self.params = {}  # What its base has in a callback URI, by what it is told instead.

    @property
    def routes(self):
        return [
            *Producer.routes.fget(self),
            HttpRoute("POST", "/n1", self.by("n1NotifySubscriptionId", self.on_n1)),
            HttpRoute("POST", "/failed", self.by("n1n2MsgDataUri", self.on_failed)),
            HttpRoute("POST", "/home/update", self.by("resourceUri", self.on_home_update)),
            HttpRoute("POST", "/home/terminate", self.by("resourceUri", self.on_home_terminate)),
        ]

    def by(self, name, handler):
        def route(call):
            params = self.params.get(read(call.request).get(name), {"id": ""})
            return handler(replace(call, params=params))

        return route

    async def send(self, request):
        response = await super().send(replace(request, body=self.OWN.sub(rb"\1", request.body)))
        if own := self.OWN.search(request.body):
            subscription = read_or_empty(response).get("n1n2NotifySubscriptionId")
            params = {"id": own[2].decode(), "pti": own[3]}
            self.params[subscription or response.headers.get("location")] = params
        return response


class LeaksItsPti(OtherVpcf):
    async def tell_result(self, ue, pti, failed):
        await super().tell_result(ue, ue.last_pti, failed)


class KeepsHomesPti(OtherVpcf):
    def choose_pti(self, ue, h_pti):
        return h_pti or super().choose_pti(ue, h_pti)


class NeverAggregates(OtherVpcf):
    async def failures(self, ue, command, result):
        await super().tell_result(ue, command.pti, await super().failures(ue, command, result))
        return []

    async def tell_result(self, ue, pti, failed):
        pass


class SplitsNeedlessly(OtherVpcf):
    def cut(self, ue, command):
        return self.singly(command)


class NeverSplits(OtherVpcf):
    def cut(self, ue, command):
        return [list(command.sublists)]


class PassesOnVisitedRejects(CombiningVpcf):
    async def failures(self, ue, command, result):
        return list(getattr(result, "subresults", ()))


class HidesRejects(OtherVpcf):
    async def failures(self, ue, command, result):
        return []


class DropsTheFailureNotice(OtherVpcf):
    async def tell_failure(self, ue, pti, cause):
        pass


class ResendsForHome(OtherVpcf):
    async def transfer(self, ue, sublists, h_pti=None):
        send = super().transfer
        return await send(ue, sublists, h_pti) or await send(ue, sublists, h_pti)


class SendsItsOwnUrsp(OtherVpcf):
    def own(self, ue):
        return [Sublist(VISITED, (Instruction(70, (DEFAULT_RULE,)),))]


class IgnoresTheClassmark(OtherVpcf):
    def own(self, ue):
        return super().own(SimpleNamespace(andsp=True))


class KeepsHomesAssociation(OtherVpcf):
    on_delete = Producer.on_delete


class CallsAnotherAmf(OtherVpcf):
    """Conforming, but configured wrongly."""

    async def attach(self, ue):
        ue.messages = "http://elsewhere/n1-n2-messages"
        await super().attach(ue)


class Canned(Producer):
    async def on_create(self, call):
        return respond(201, {"suppFeat": "1ff"}, location=f"{self.origin}{POLICIES}/1")

    async def on_read(self, call):
        return respond(200, {"suppFeat": "1ff"})

    async def on_update(self, call):
        return respond(200, {"resourceUri": f"{self.origin}{POLICIES}/1"})

    async def on_delete(self, call):
        return Response(204)


class OtherHpcf(Producer):
    """Its policy comes late, in notifications, a section at a time and under a new PTI each time.

    It gives up after three tries, serves no subscriber at home, and has no features.
    """

    PLMN, PARTS = HOME, (DEFAULT_RULE,)

    async def on_create(self, call):
        ue = self.admit(call)
        ue.ptis = itertools.count(0xF0)
        if "guami" not in ue.request:
            ue.work.start(self.supply(ue))
        return respond(201, {"suppFeat": ue.features}, location=ue.uri)

    def sections(self, attempt):
        return [[Instruction(900, self.PARTS)], [Instruction(901)]]

    async def supply(self, ue):
        await asyncio.sleep(0.3)
        for place in range(len(self.sections(0))):
            for attempt in range(3):
                outcome = await self.deliver(ue, self.sections(attempt)[place])
                if outcome == "failed":
                    return
                if isinstance(outcome, ManageUePolicyComplete):
                    break

    async def deliver(self, ue, instructions, pti=None):
        pti = pti or next(ue.ptis)
        answer = ue.answers[pti] = asyncio.get_running_loop().create_future()
        command = ManageUePolicyCommand(pti, (Sublist(self.PLMN, tuple(instructions)),))
        await self.notify(ue, "update", uePolicy=command)
        with suppress(TimeoutError):
            return await asyncio.wait_for(answer, T3501)

    async def on_update(self, call):
        ue, update = self.find(call), read_or_empty(call.request)
        ue.callback = update.get("notificationUri") or ue.callback
        if "uePolDelResult" in update.json:
            result = update.message("uePolDelResult")
            if result.pti not in ue.answers:
                raise ProblemError(400, "ERROR_REQUEST_PARAMETERS", "no such PTI")
            self.settle(ue, result.pti, result)
        for pti in update.get("uePolTransFailNotif", "ptis") or ():
            self.settle(ue, pti, "failed")
        return respond(200, {"resourceUri": ue.uri})


class ShowsAllItsPolicy(OtherHpcf):
    """Also conforming: its resource holds all sections, which it sends one by one."""

    PARTS = (DEFAULT_RULE,) * 50

    def sections(self, attempt):
        return [[Instruction(upsc, self.PARTS)] for upsc in (900, 901)]

    async def on_read(self, call):
        whole = Sublist(HOME, tuple(each for [each] in self.sections(0)))
        policy = ManageUePolicyCommand(0xF0, (whole,))
        return respond(200, {"suppFeat": self.find(call).features, "uePolicy": policy})


class HasNoPolicy(OtherHpcf):
    def sections(self, attempt):
        return []


class NeverResends(OtherHpcf):
    """It breaks only a "should"."""

    async def supply(self, ue):
        await self.deliver(ue, self.sections(0)[0])


class IgnoresTheFailureNotice(OtherHpcf):
    async def deliver(self, ue, instructions):
        outcome = await super().deliver(ue, instructions, 0x80 + instructions[0].upsc % 2)
        return await asyncio.sleep(T3501) if outcome == "failed" else outcome


class IgnoresComplete(OtherHpcf):
    async def deliver(self, ue, instructions):
        await super().deliver(ue, instructions, 0x80 + instructions[0].upsc % 2)
        await asyncio.sleep(T3501)


class ResendsOnlyAPart(OtherHpcf):
    def sections(self, attempt):
        return [[Instruction(900, self.PARTS), Instruction(901)][: 1 if attempt else 2]]


class ExceedsItsLimit(OtherHpcf):
    PARTS = (DEFAULT_RULE,) * 100


class SuppliesAnotherPlmn(OtherHpcf):
    PLMN = VISITED


class OmitsTheOsId(OtherHpcf):
    PARTS = (Part(1, bytes.fromhex("0011 01 0005 a003617070 0007 00050100020803")),)


class UsesTheUesPtis(OtherHpcf):
    async def deliver(self, ue, instructions):
        return await super().deliver(ue, instructions, next(ue.ptis) - 0xE0)
