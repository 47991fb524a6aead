"""What holds for any AM policy. The tables are the kit's own, so that it can judge our PCFs."""

from collections.abc import Iterator

from testbed.peers.party import feature_mask
from testbed.scenario.terms import Check
from testbed.trace.exchange import Operation
from testbed.trial import wording
from testbed.trial.rules import Rule
from testbed.trial.story import Said, Story
from testbed.trial.wording import Breach

# Table 5.6.3.3-1, note 2. NWDAF_DATA_CH has that note too, but 4.2.2.1 lets a PCF ask for it.
_ALWAYS_REPORTED = ("SERV_AREA_CH", "RFSP_CH", "UE_AMBR_CH", "FEAT_RENEG")
_COMES_WITH = {"PRA_CH": "pras", "SMF_SELECT_CH": "smfSelInfo"}
_BARRED_LIMIT = {
    "NOT_ALLOWED_AREAS": "maxNumOfTAs",
    "ALLOWED_AREAS": "maxNumOfTAsForNotAllowedAreas",
}
# An attribute or a trigger needs one of the features with these numbers (5.6.2.2, 5.6.3.3).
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


def valid_triggers(story: Story) -> Iterator[Breach]:
    given: set[str] = set()
    for said in _policies(story):
        given |= {name for name, value in said.body.json.items() if value}
        triggers, seen = _triggers(said), f"triggers {wording.quoted(said.body.get('triggers'))}"
        if said.body.get("triggers") is not None and not triggers:
            yield Breach("at least one trigger, or no such attribute", seen, said.exchange)
        for trigger in triggers:
            if trigger in _ALWAYS_REPORTED:
                yield Breach(f"no {trigger}, which needs no subscription", seen, said.exchange)
            elif trigger in _COMES_WITH and _COMES_WITH[trigger] not in given:
                yield Breach(f"{_COMES_WITH[trigger]} with {trigger}", seen, said.exchange)


def valid_service_area(story: Story) -> Iterator[Breach]:
    for said in _policies(story):
        area = said.body.get("servAreaRes")
        if not isinstance(area, dict):
            continue
        kind, seen = area.get("restrictionType"), wording.quoted(area)
        if (kind is None) != (area.get("areas") is None):
            yield Breach("restrictionType and areas together, or neither", seen, said.exchange)
        elif (limit := _BARRED_LIMIT.get(str(kind))) and area.get(limit) is not None:
            yield Breach(f"no {limit} with {kind}", seen, said.exchange)


def agreed_features_only(story: Story) -> Iterator[Breach]:
    """By all the answers, as a notification may overtake one."""
    agreed = 0
    for said in _policies(story):
        agreed |= feature_mask(said.body.get("suppFeat"))
    for said in _policies(story):
        provided = [name for name, value in said.body.json.items() if value is not None]
        for name in (*provided, *_triggers(said)):
            numbers = _APPLICABILITY.get(name, ())
            if numbers and not any(agreed >> (number - 1) & 1 for number in numbers):
                expected = f"no {name} without feature {' or '.join(map(str, numbers))}"
                yield Breach(expected, f'{name}, with suppFeat "{agreed:x}"', said.exchange)


def _policies(story: Story) -> list[Said]:
    """Each PolicyAssociation and PolicyUpdate of the PCF's."""
    return [
        said
        for said in story.said
        if said.party in story.judged
        and (said.exchange.operation is Operation.NOTIFY or said.exchange.status in (200, 201))
    ]


def _triggers(said: Said) -> list[str]:
    triggers = said.body.get("triggers")
    return list(map(str, triggers)) if isinstance(triggers, list) else []


CHECKS: dict[Check, Rule] = {
    Check.VALID_TRIGGERS: valid_triggers,
    Check.VALID_SERVICE_AREA: valid_service_area,
    Check.AGREED_FEATURES_ONLY: agreed_features_only,
}
