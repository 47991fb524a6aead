"""A consumer of Npcf_AMPolicyControl, which holds the policy as an AMF would (TS 29.507 4.2)."""

from typing import Any

from pcf_testbed.nfs.policy_consumer import Consumer, ConsumerAssociation
from pcf_testbed.wire.exchange import AM_CALLBACK, AM_POLICIES
from pcf_testbed.wire.json_body import Json, JsonBody, merge_patch

ALL_AM_FEATURES = "1fffff"  # Those of Rel-18.

_IMMEDIATE_REPORT = 0x40
_NOT_POLICY = ("resourceUri", "request", "suppFeat", "triggers", "pras")
_MERGED = ("smfSelInfo", "asTimeDisParam", "pcfUeInfo", "sliceUsgCtrlInfoSets")

# TS 29.507 table 5.6.2.9-1.
_REPORTED = {
    "LOC_CH": ("userLoc",),
    "ACCESS_TYPE_CH": ("accessTypes", "ratTypes"),
    "RAT_TYPE_CH": ("ratTypes",),
    "ALLOWED_NSSAI_CH": ("allowedSnssais", "n3gAllowedSnssais"),
    "PARTIALLY_ALLOWED_NSSAI_CH": ("partAllowedNssai",),
    "SNSSAIS_PARTIALLY_REJECTED_CH": ("snssaisPartRejected",),
    "REJECTED_SNSSAIS_CH": ("rejectedSnssais",),
    "PENDING_NSSAI_CH": ("pendingNssai",),
    "PRA_CH": ("praStatuses",),
}


class AmConsumer(Consumer):
    COLLECTION = AM_POLICIES
    CALLBACK = AM_CALLBACK

    async def associate(self, supi: str, **attributes: Any) -> "AmAssociationAtAmf":
        """Keyword arguments are JSON attributes. See `created` for the PCF's answer."""
        association = AmAssociationAtAmf(self, supi)
        await association.create({"suppFeat": ALL_AM_FEATURES} | attributes)
        return association


class AmAssociationAtAmf(ConsumerAssociation):
    """`current` holds the attributes that an immediate report may give."""

    def __init__(self, consumer: Consumer, supi: str) -> None:
        super().__init__(consumer, supi)
        self.policy: Json = {}  # Beside the triggers and presence areas.
        self.current: Json = {}

    @property
    def reports_at_once(self) -> bool:
        return bool(self.features & _IMMEDIATE_REPORT)

    @property
    def provisioned(self) -> Json:
        """The policy with its triggers and presence areas."""
        subscribed = {"triggers": sorted(self.triggers), "pras": self.pras}
        return self.policy | {name: value for name, value in subscribed.items() if value}

    def on_notification(self, policy: JsonBody) -> Json:
        """Return the AmRequestedValueRep, or nothing for a 204."""
        before = self.triggers
        super().on_notification(policy)
        new = self.triggers - before | ({"PRA_CH"} if policy.get("pras") else set())
        names = {name for trigger in new for name in _REPORTED.get(trigger, ())}
        report = {name: value for name, value in self.current.items() if name in names}
        return report if self.reports_at_once else {}

    def _take(self, policy: JsonBody) -> None:
        super()._take(policy)
        changes = {name: value for name, value in policy.json.items() if name not in _NOT_POLICY}
        if "rfsp" in changes:
            self.policy.pop("rfspValTime", None)
        if isinstance(selection := changes.get("smfSelInfo"), dict):  # A DNN is for one session.
            changes["smfSelInfo"] = {
                k: v for k, v in selection.items() if k not in ("dnn", "snssai")
            }
        for name, value in changes.items():
            self.policy[name] = _changed(name, self.policy.get(name), value)
            if self.policy[name] is None:
                del self.policy[name]


def _changed(name: str, held: Any, change: Any) -> Any:
    if name == "snssaiReplInfos" and isinstance(change, dict):
        infos = ((held or {}) | change).items()
        return {k: v for k, v in infos if JsonBody(v).get("status") == "UNAVAILABLE"} or None
    return merge_patch(held, change) or None if name in _MERGED else change
