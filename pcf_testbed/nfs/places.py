"""Where a UE is, in the forms that both policy services report (TS 29.571 5.4.4)."""

from pcf_testbed.nfs.nf import plmn_id
from pcf_testbed.wire.json_body import Json
from shared.plmn import Plmn


def location(plmn: Plmn, tac: str) -> Json:
    tai = {"plmnId": plmn_id(plmn), "tac": tac}
    cell = {"plmnId": plmn_id(plmn), "nrCellId": f"{tac:0>6}001"}
    return {"nrLocation": {"tai": tai, "ncgi": cell}}


class PresenceReports:
    """What one association's PCF has been told of its presence reporting areas."""

    def __init__(self) -> None:
        self._told: dict[str, tuple[Json, str]] = {}  # Each area, and its state.

    def clear(self) -> None:
        self._told.clear()

    def changes(self, areas: dict[str, Json], plmn: Plmn, tac: str) -> Json | None:
        """The `praStatuses` that the PCF has not been told; they then count as told."""
        before = self._told
        self._told = {pra_id: (area, _state(area, plmn, tac)) for pra_id, area in areas.items()}
        return {
            pra_id: {"praId": pra_id, "presenceState": state}
            for pra_id, (area, state) in self._told.items()
            if before.get(pra_id) != (area, state)
        } or None


def _state(area: Json, plmn: Plmn, tac: str) -> str:
    tais = area.get("trackingAreaList")
    if not isinstance(tais, list):
        return "UNKNOWN"
    here = plmn_id(plmn), tac.lower()
    inside = any(
        isinstance(tai, dict) and (tai.get("plmnId"), str(tai.get("tac")).lower()) == here
        for tai in tais
    )
    return "IN_AREA" if inside else "OUT_OF_AREA"
