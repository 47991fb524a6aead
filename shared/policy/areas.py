"""Presence reporting areas, as a policy file defines them."""

from typing import Any, Self

from pydantic import Field, model_validator

from shared.config.fields import Int, Model, OneOrMany
from shared.contents.location import EutraCell, NrCell, Tai
from shared.plmn import Plmn

FIRST_PREDEFINED_PRA = 2**23  # TS 23.003 28.10


class PresenceArea(Model):
    """An area that the AMF watches for us (TS 23.501 5.6.11)."""

    id: Int = Field(ge=0, lt=2**24, description="The praId. From 8388608 on, the AMF defines it.")
    tais: OneOrMany[Tai] = ()
    nr_cells: OneOrMany[NrCell] = ()
    eutra_cells: OneOrMany[EutraCell] = ()

    @model_validator(mode="after")
    def _has_places_unless_predefined(self) -> Self:
        predefined = self.id >= FIRST_PREDEFINED_PRA
        if predefined == bool(self.tais or self.nr_cells or self.eutra_cells):
            raise ValueError(
                f"an id from {FIRST_PREDEFINED_PRA} on names an area that the AMF has, "
                "and takes no tais or cells"
                if predefined
                else f"an area with an id below {FIRST_PREDEFINED_PRA} needs tais or cells"
            )
        return self

    @property
    def pra_id(self) -> str:
        return str(self.id)

    def presence_info(self) -> dict[str, Any]:
        """PresenceInfo of TS 29.571."""
        lists = {
            "trackingAreaList": [_place(tai.plmn, tac=tai.tac) for tai in self.tais],
            "ncgiList": [_place(each.plmn, nrCellId=each.id) for each in self.nr_cells],
            "ecgiList": [_place(each.plmn, eutraCellId=each.id) for each in self.eutra_cells],
        }
        return {"praId": self.pra_id} | {name: each for name, each in lists.items() if each}


def _place(plmn: Plmn, **code: str) -> dict[str, Any]:
    return {"plmnId": {"mcc": plmn.mcc, "mnc": plmn.mnc}, **code}
