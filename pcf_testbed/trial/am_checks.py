"""What holds for any AM policy. The tables are the kit's own, so that it can judge our PCFs."""

from collections.abc import Iterator

from pcf_testbed.nfs.nf import feature_mask
from pcf_testbed.trial import call_flow
from pcf_testbed.trial.call_flow import CallFlow, Mismatch
from pcf_testbed.trial.delivery_rules import Rule
from pcf_testbed.trial.scenario.terms import Check
from pcf_testbed.wire.exchange import Operation
from pcf_testbed.wire.tracker import SbiMessage

# TS 29.507 table 5.6.3.3-1, note 2. NWDAF_DATA_CH has it too, but 4.2.2.1 lets a PCF ask for that.
_ALWAYS_REPORTED = ("SERV_AREA_CH", "RFSP_CH", "UE_AMBR_CH", "FEAT_RENEG")
_COMES_WITH = {"PRA_CH": "pras", "SMF_SELECT_CH": "smfSelInfo"}
_BARRED_LIMIT = {
    "NOT_ALLOWED_AREAS": "maxNumOfTAs",
    "ALLOWED_AREAS": "maxNumOfTAsForNotAllowedAreas",
}
# An attribute or a trigger needs one of these features (TS 29.507 5.6.2.2, 5.6.3.3).
_APPLICABILITY = {
    "ueAmbr": (3,),
    "smfSelInfo": (4,),
    "wlServAreaRes": (6,),
    "ueSliceMbrs": (9,),
    "pcfUeInfo": (10,),
    "targetRfsp": (12,),
    "asTimeDisParam": (13,),
    "snssaiReplInfos": (15,),
    "rfspValTime": (16,),
    "sliceUsgCtrlInfoSets": (18,),
    "chfInfo": (20,),
    "ALLOWED_NSSAI_CH": (1, 4, 15),
    "SMF_SELECT_CH": (4,),
    "ACCESS_TYPE_CH": (5,),
    "UE_SLICE_MBR_CH": (9,),
    "NWDAF_DATA_CH": (11,),
    "TARGET_NSSAI": (12,),
    "SLICE_REPLACE_MGMT": (15,),
    "PARTIALLY_ALLOWED_NSSAI_CH": (15, 19),
    "SNSSAIS_PARTIALLY_REJECTED_CH": (19,),
    "REJECTED_SNSSAIS_CH": (19,),
    "PENDING_NSSAI_CH": (19,),
    "RAT_TYPE_CH": (21,),
}


def triggers_provided(flow: CallFlow) -> Iterator[Mismatch]:
    if not any(map(_triggers, _policies(flow))):
        yield Mismatch("an AM policy with triggers", "none", None)


def valid_triggers(flow: CallFlow) -> Iterator[Mismatch]:
    given: set[str] = set()
    for message in _policies(flow):
        given |= {name for name, value in message.body.json.items() if value}
        triggers = _triggers(message)
        seen = f"triggers {call_flow.quoted(message.body.get('triggers'))}"
        if message.body.get("triggers") is not None and not triggers:
            yield Mismatch("at least one trigger, or no such attribute", seen, message.exchange)
        for trigger in triggers:
            if trigger in _ALWAYS_REPORTED:
                yield Mismatch(f"no {trigger}, which needs no subscription", seen, message.exchange)
            elif trigger in _COMES_WITH and _COMES_WITH[trigger] not in given:
                yield Mismatch(f"{_COMES_WITH[trigger]} with {trigger}", seen, message.exchange)


def valid_service_area(flow: CallFlow) -> Iterator[Mismatch]:
    for message in _policies(flow):
        area = message.body.get("servAreaRes")
        if not isinstance(area, dict):
            continue
        kind, seen = area.get("restrictionType"), call_flow.quoted(area)
        if (kind is None) != (area.get("areas") is None):
            yield Mismatch("restrictionType and areas together, or neither", seen, message.exchange)
        elif (limit := _BARRED_LIMIT.get(str(kind))) and area.get(limit) is not None:
            yield Mismatch(f"no {limit} with {kind}", seen, message.exchange)


def agreed_features_only(flow: CallFlow) -> Iterator[Mismatch]:
    """By all the answers, as a notification may overtake one."""
    agreed = 0
    for message in _policies(flow):
        agreed |= feature_mask(message.body.get("suppFeat"))
    for message in _policies(flow):
        provided = [name for name, value in message.body.json.items() if value is not None]
        for name in (*provided, *_triggers(message)):
            numbers = _APPLICABILITY.get(name, ())
            if numbers and not any(agreed >> (number - 1) & 1 for number in numbers):
                expected = f"no {name} without feature {' or '.join(map(str, numbers))}"
                yield Mismatch(expected, f'{name}, with suppFeat "{agreed:x}"', message.exchange)


def _policies(flow: CallFlow) -> list[SbiMessage]:
    """Each PolicyAssociation and PolicyUpdate of the PCF's."""
    return [
        each
        for each in flow.messages
        if each.sender in flow.judged
        and (each.exchange.operation is Operation.NOTIFY or each.exchange.status in (200, 201))
    ]


def _triggers(message: SbiMessage) -> list[str]:
    triggers = message.body.get("triggers")
    return list(map(str, triggers)) if isinstance(triggers, list) else []


CHECKS: dict[Check, Rule] = {
    Check.TRIGGERS_PROVIDED: triggers_provided,
    Check.VALID_TRIGGERS: valid_triggers,
    Check.VALID_SERVICE_AREA: valid_service_area,
    Check.AGREED_FEATURES_ONLY: agreed_features_only,
}
