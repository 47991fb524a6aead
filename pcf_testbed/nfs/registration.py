"""One UE at an AMF: what happens to it, and what the PCF is told (TS 29.525 4.2.3)."""

from typing import Any

from pcf_testbed.nfs.am_registration import AmRegistration
from pcf_testbed.nfs.amf_base import AmfBase, UeAssociationAtAmf
from pcf_testbed.nfs.nf import ALL_FEATURES, PeerFeature, feature_mask, plmn_id, present
from pcf_testbed.nfs.places import PresenceReports, location
from pcf_testbed.nfs.radio import Radio, Reach
from pcf_testbed.nfs.transfer import transfer_error
from pcf_testbed.nfs.ue import Ue
from pcf_testbed.wire.json_body import Json, JsonBody, post, read_or_empty
from shared.nas import codec
from shared.nas.messages import UePolicyProvisioningRequest
from shared.plmn import Plmn
from shared.sbi.message import NoAnswerError, Request, Response


class RegisteredUe(UeAssociationAtAmf):
    """An event returns the answer to its report, or None if none was due or none came."""

    am: AmRegistration | None

    def __init__(self, amf: AmfBase[Any], ue: Ue, tac: str) -> None:
        super().__init__(amf, ue.supi)
        self.ue = ue
        self.tac = tac
        self.radio = Radio(amf, ue, self._on_paged)
        self.subscriptions = self.radio.subscriptions
        self.n2_policies = self.radio.n2_policies
        self.am = AmRegistration(amf, ue, tac) if amf.opens_am_associations else None
        self._reported = PresenceReports()
        self._access: Json = {}
        self._backhaul = "NON_SATELLITE"
        ue.serving = amf.plmn

    @property
    def amf(self) -> AmfBase[Any]:
        return self.radio.amf

    async def create(self, attributes: Json, am_attributes: Json | None = None) -> None:
        habits = self.amf.flavor.amf
        defaults = {
            "suppFeat": habits.ue_features or ALL_FEATURES,
            "accessType": "3GPP_ACCESS",
            "ratType": "NR",
            "userLoc": location(self.ue.serving, self.tac),
            "servingPlmn": plmn_id(self.ue.serving),
            "uePolReq": self.ue.state_indication(),
        }
        given: Json = defaults | attributes
        self._backhaul = given.get("satBackhaulCategory") or self._backhaul
        for one, several in (("accessType", "accessTypes"), ("ratType", "ratTypes")):
            self._access[several] = given.get(several) or ([given[one]] if given[one] else None)
        if self.am:  # It comes first (TS 23.502 4.2.2.2.2), and the UE registers without it too.
            try:
                await self.am.create(am_attributes or {})
            except NoAnswerError:
                if habits.rejects_ue_without_am_policy:
                    self.forget()
                    raise
            if habits.rejects_ue_without_am_policy and not self.am.uri:
                self.created = self.am.created
                self.forget()
                return
        try:
            await super().create(defaults | self.amf.identity | attributes)
        except NoAnswerError:
            if self.am:
                self.amf.background.start(self.am.deregister())
            raise
        if self.am and not self.uri:
            await self.am.deregister()
        if self.terminations:
            self._obey_termination()

    async def deregister(self) -> Response | None:
        self.amf.release(self)
        if self.am:
            await self.am.deregister()
        return await self.amf.send_with_retries(Request("DELETE", self._resource()))

    def forget(self) -> None:
        super().forget()
        self.amf.release(self)

    def on_released(self) -> None:
        self.radio.registered = False

    async def go_idle(self) -> Response | None:
        """A transfer gets 202, and is delivered after paging."""
        return await self._lose_connection(Reach.IDLE)

    async def become_unreachable(self, *, paged: bool = False) -> Response | None:
        """A transfer gets 504 or, if `paged`, 202 and then a failure notification."""
        return await self._lose_connection(Reach.NOT_RESPONDING if paged else Reach.UNREACHABLE)

    async def connect(self, *, for_data: bool = False) -> Response | None:
        """With `for_data`, the UE asks for service because it has data to send."""
        was = self.radio.reach
        self.radio.connect(for_data=for_data)
        return None if was is Reach.CONNECTED else await self._report_changes("CON_STATE_CH")

    def refuse_transfers(
        self,
        times: int = 1,
        cause: str = "TEMPORARY_REJECT_HANDOVER_ONGOING",
        retry_after: int | None = None,
    ) -> None:
        """Answer the next transfers with 409."""
        self.radio.refusals = [transfer_error(409, cause, retry_after)] * times

    async def move(self, tac: str | None = None, plmn: Plmn | None = None) -> Response | None:
        """To another tracking area, to an equivalent PLMN, or both."""
        old_tac, old_plmn = self.tac, self.ue.serving
        self.tac, self.ue.serving = tac or old_tac, plmn or old_plmn
        has_moved = (self.tac, self.ue.serving) != (old_tac, old_plmn)
        changes = {"LOC_CH": has_moved, "PLMN_CH": self.ue.serving != old_plmn}
        if self.am:
            await self.am.move(tac, plmn)
        return await self._report_changes(*(name for name in changes if changes[name]))

    async def change_groups(self, *group_ids: str) -> Response | None:
        if not self.features & PeerFeature.GROUP_ID_LIST_CHANGE:
            return None
        return await self._report(triggers=["GROUP_ID_LIST_CHG"], groupIds=group_ids or None)

    async def change_prose_capabilities(self, *capabilities: str) -> Response | None:
        if not self.features & PeerFeature.PROSE:
            return None
        return await self._report(triggers=["UE_CAP_CH"], proSeCapab=capabilities or None)

    async def change_access(self, access_types: list[str], rat_types: list[str]) -> Response | None:
        """All the accesses over which the UE is now registered."""
        self._access = {"accessTypes": access_types, "ratTypes": rat_types or None}
        return await self._report_changes("ACCESS_TYPE_CH")

    async def change_backhaul(self, category: str) -> Response | None:
        self._backhaul = category
        return await self._report_changes("SAT_CATEGORY_CHG")

    async def select_wrong_node(self, node: str) -> Response | None:
        """The UE has chosen an N3IWF or a TNGF that does not serve its slices."""
        return await self._report(triggers=["NON_3GPP_NODE_RESELECTION"], n3gNodeReSel=node)

    async def request_policies(
        self, requested: bytes = b"\x01", pti: int | None = None
    ) -> UePolicyProvisioningRequest:
        """The UE connects and asks. As on a real AMF, that is lost if nobody has subscribed."""
        await self.connect()
        request = self.ue.provisioning_request(requested, pti)
        self.radio.uplink(codec.encode(request))
        return request

    async def relocate(
        self, amf: AmfBase[Any], *, with_subscriptions: bool = True, **attributes: Any
    ) -> Response | None:
        """Move the context to another AMF, which keeps the PCF. The old one answers 404."""
        self.amf.hand_over(self)
        if not with_subscriptions:
            self.subscriptions.clear()
        self.consumer = self.radio.amf = amf
        self.notification_uri = amf.listen(self)
        amf.admit(self)
        if self.am:
            await self.am.relocate(amf)
        update = {"notificationUri": self.notification_uri} | amf.identity | attributes
        return await self._report(**update)

    async def renegotiate(
        self, amf: AmfBase[Any], supp_feat: str, **attributes: Any
    ) -> Response | None:
        """Relocate to an AMF that has other features (TS 29.525 4.2.3.4)."""
        answer = await self.relocate(amf, triggers=["FEAT_RENEG"], suppFeat=supp_feat, **attributes)
        if answer and (agreed := read_or_empty(answer).get("suppFeat")):
            self.features = feature_mask(agreed) & feature_mask(supp_feat)
        return answer

    def on_notification(self, policy: JsonBody) -> Json:
        super().on_notification(policy)
        if not self.features & PeerFeature.IMMEDIATE_REPORT:
            return {}
        provisioned = self.triggers if policy.get("triggers") else set()
        if "PRA_CH" in provisioned:
            self._reported.clear()
        return self._values(provisioned) | present({"praStatuses": self._presence_changes()})

    def on_termination(self, cause: str) -> None:
        super().on_termination(cause)
        if self.uri and self.terminations.total == 1:
            self._obey_termination()

    def _obey_termination(self) -> None:
        if self.uri and self.amf.deletes_when_terminated:  # 4.2.4.3
            self.amf.background.start(self.deregister())

    def _take(self, policy: JsonBody) -> None:
        super()._take(policy)
        if "PRA_CH" not in self.triggers:
            self._reported.clear()
        elif self.uri:  # The first state of a new area is reported too (TS 29.525 4.2.3.2).
            self.amf.background.start(self._report_changes())

    def _on_paged(self) -> None:
        self.amf.background.start(self._report_changes("CON_STATE_CH"))

    async def _lose_connection(self, reach: Reach) -> Response | None:
        was, self.radio.reach = self.radio.reach, reach
        return await self._report_changes("CON_STATE_CH") if was is Reach.CONNECTED else None

    async def _report_changes(self, *met: str) -> Response | None:
        triggers = [trigger for trigger in met if trigger in self.triggers]
        values = self._values(set(triggers))
        if statuses := self._presence_changes():
            triggers.append("PRA_CH")
            values["praStatuses"] = statuses
        return await self._report(triggers=triggers, **values) if triggers else None

    async def _report(self, **attributes: Any) -> Response | None:
        if not (self.uri and self.radio.registered):
            return None
        response = await self.amf.send_with_retries(post(self.uri + "/update", present(attributes)))
        self._take_answer(response)
        return response

    def _values(self, triggers: set[str]) -> Json:
        values: Json = {}
        if "LOC_CH" in triggers:
            values["userLoc"] = location(self.ue.serving, self.tac)
        if "PLMN_CH" in triggers:
            values["plmnId"] = plmn_id(self.ue.serving)
        if "CON_STATE_CH" in triggers:
            values["connectState"] = "CONNECTED" if self.radio.reach is Reach.CONNECTED else "IDLE"
        if "SAT_CATEGORY_CHG" in triggers:
            values["satBackhaulCategory"] = self._backhaul
        if "ACCESS_TYPE_CH" in triggers:
            values |= present(self._access)
        return values

    def _presence_changes(self) -> Json | None:
        areas = self.pras if "PRA_CH" in self.triggers else {}
        return self._reported.changes(areas, self.ue.serving, self.tac)
