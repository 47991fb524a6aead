"""A home subscriber's AmPolicyData in the UDR (TS 29.519 5.2.3). Roamers have none here."""

from itertools import islice
from typing import NamedTuple

from shared.procedures.am_policy.state import AmStep
from shared.procedures.association.triggers import MAX_PRAS
from shared.procedures.udr import nudr_dr
from shared.sbi.common import Json
from shared.sbi.nudr import AmPolicyData, read_one

AM_DATA = "am-data"
_NOT_FOR_THE_AMF = ("presenceState", "additionalPraId")  # TS 29.507 5.6.2.2


class SubscriptionData(NamedTuple):
    categories: tuple[str, ...]
    presence_areas: dict[str, Json]
    chf_info: Json | None = None


def data(step: AmStep) -> SubscriptionData:
    udr = step.record.udr
    read = udr.resources and read_one(udr.text(nudr_dr.ue_path(step, AM_DATA)), AmPolicyData)
    if not read:
        return SubscriptionData((), {})
    areas = {
        pra_id: {name: v for name, v in area.items() if v and name not in _NOT_FOR_THE_AMF}
        | {"praId": pra_id}
        for pra_id, area in islice((read.praInfos or {}).items(), MAX_PRAS)
    }
    chf = getattr(read, "chfInfo", None)
    has_chf = isinstance(chf, dict) and isinstance(chf.get("primaryChfAddress"), str)
    return SubscriptionData(tuple(read.subscCats or ()), areas, chf if has_chf else None)
