"""One UE's AM policy association at an AMF: what the PCF is told (TS 29.507 4.2.3)."""

from typing import Any

from pcf_testbed.nfs.am import AmAssociationAtAmf
from pcf_testbed.nfs.amf_base import AmfBase
from pcf_testbed.nfs.nf import plmn_id, present
from pcf_testbed.nfs.places import PresenceReports, location
from pcf_testbed.nfs.ue import Ue
from pcf_testbed.wire.json_body import Json, JsonBody, post
from shared.plmn import Plmn
from shared.sbi.message import Request, Response

# SliceSupport, UE-AMBR_Authorization, DNNReplacementControl, ImmediateReport and ES3XX.
_FEATURES = "cd"
_SLICES = [{"sst": 1}]
_SUBSCRIPTION = {  # As a UDM would give it.
    "servAreaRes": {"restrictionType": "NOT_ALLOWED_AREAS", "areas": [{"tacs": ["00ffff"]}]},
    "rfsp": 1,
    "ueAmbr": {"uplink": "100 Mbps", "downlink": "1 Gbps"},
}
_REPORTED = {"LOC_CH": "userLoc", "ALLOWED_NSSAI_CH": "allowedSnssais"}


class AmRegistration(AmAssociationAtAmf):
    """An event returns the answer to its report, or None if none was due or none came."""

    def __init__(self, amf: AmfBase[Any], ue: Ue, tac: str) -> None:
        super().__init__(amf.am_consumer, ue.supi)
        self.amf = amf
        self._plmn, self._tac = amf.plmn, tac
        self._home = ue.home
        self._has_ended = False
        self._due: set[str] = set()  # The triggers to report.
        self._reported = PresenceReports()
        self.current = {"userLoc": location(self._plmn, tac), "allowedSnssais": _SLICES}

    @property
    def is_open(self) -> bool:
        return bool(self.uri) and not self._has_ended

    async def create(self, attributes: Json) -> None:
        habits = self.amf.flavor.amf
        defaults = {
            "suppFeat": habits.am_features or _FEATURES,
            "accessType": "3GPP_ACCESS",
            "ratType": "NR",
            "servingPlmn": plmn_id(self._home if habits.names_home_as_serving_plmn else self._plmn),
            "guami": self.amf.identity["guami"],
        }
        self._keep(attributes)
        omitted = dict.fromkeys(habits.am_create_omits)
        if habits.am_callback_needs_id:
            defaults["notificationUri"] = f"{self.consumer.origin}{self.consumer.CALLBACK}/"
        await super().create(defaults | self.current | _SUBSCRIPTION | omitted | attributes)
        if habits.am_callback_needs_id and self.uri:
            self.consumer.stop_listening(self.notification_uri)
            self.notification_uri = self.consumer.listen(self)
        if self.terminations:
            self._obey_termination()

    async def update(self, **attributes: Any) -> Response:
        self._keep(attributes)
        return await super().update(**attributes)

    async def move(self, tac: str | None = None, plmn: Plmn | None = None) -> Response | None:
        place = plmn or self._plmn, tac or self._tac
        if place != (self._plmn, self._tac):
            self._plmn, self._tac = place
            self.current["userLoc"] = location(*place)
            self._due.add("LOC_CH")
        return await self._report_changes()

    async def relocate(self, amf: AmfBase[Any]) -> Response | None:
        """The old notification URI answers 404."""
        if not self.is_open:
            return None
        self.consumer.stop_listening(self.notification_uri)
        self.amf, self.consumer = amf, amf.am_consumer
        self.notification_uri = self.consumer.listen(self)
        return await self._report(
            notificationUri=self.notification_uri, guami=amf.identity["guami"]
        )

    async def deregister(self) -> Response | None:
        if not self.is_open:
            return None
        self._has_ended = True
        response = await self.amf.send_with_retries(Request("DELETE", self.uri))
        self.forget()
        return response

    def forget(self) -> None:
        super().forget()
        self._has_ended = True

    def on_notification(self, policy: JsonBody) -> Json:
        report = super().on_notification(policy)
        if not self.reports_at_once:
            return report
        self._due.clear()
        return report | present({"praStatuses": self._presence_changes()})

    def on_termination(self, cause: str) -> None:
        super().on_termination(cause)
        self._obey_termination()

    def _obey_termination(self) -> None:
        if self.amf.deletes_when_terminated:  # The UE keeps its policy (TS 29.507 4.2.4.3).
            self.amf.background.start(self.deregister())

    def _take(self, policy: JsonBody) -> None:
        before, habits = self.triggers, self.amf.flavor.amf
        if habits.forgets_unrepeated_triggers:
            self.triggers = set()
        super()._take(policy)
        if habits.ambr_needs_trigger and "UE_AMBR_CH" not in self.triggers:
            self.policy.pop("ueAmbr", None)
        if "resourceUri" in policy.json:  # Not the 201 (TS 29.507 table 5.6.3.3-1, note 1).
            self._due |= self.triggers - before
        if "PRA_CH" not in self.triggers:
            self._reported.clear()
        if self._due or "PRA_CH" in self.triggers:
            self.amf.background.start(self._report_changes())

    def _keep(self, attributes: Json) -> None:
        self.current |= present({name: attributes.get(name) for name in _REPORTED.values()})

    async def _report_changes(self) -> Response | None:
        if not self.is_open:
            return None
        due, self._due = self._due & self._reportable(), set()
        triggers = [trigger for trigger in _REPORTED if trigger in due]
        values = {_REPORTED[trigger]: self.current[_REPORTED[trigger]] for trigger in triggers}
        if statuses := self._presence_changes():
            triggers.append("PRA_CH")
            values["praStatuses"] = statuses
        return await self._report(triggers=triggers, **values) if triggers else None

    async def _report(self, **attributes: Any) -> Response | None:
        response = await self.amf.send_with_retries(post(self.uri + "/update", attributes))
        self._take_answer(response)
        return response

    def _reportable(self) -> set[str]:
        known = self.amf.flavor.amf.am_reports
        return self.triggers if known is None else self.triggers.intersection(known)

    def _presence_changes(self) -> Json | None:
        areas = self.pras if "PRA_CH" in self._reportable() else {}
        return self._reported.changes(areas, self._plmn, self._tac)
