"""Tracking areas and presence reporting areas, as a policy file names them."""

import re
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from shared.documents.causes import describe
from shared.documents.fields import Int, Model, OneOrMany, PlmnField
from shared.plmn import Plmn

_FIRST_PREDEFINED = 2**23  # TS 23.003 28.10


def _hex_digits(*lengths: int) -> tuple[BeforeValidator, WithJsonSchema]:
    """The length is fixed, so that a decimal number is not taken for hex."""
    pattern = f"^(?:0[xX])?({'|'.join(f'[0-9a-fA-F]{{{length}}}' for length in lengths)})$"

    def read(value: Any) -> str:
        if not (written := re.match(pattern, str(value))):
            count = " or ".join(map(str, lengths))
            raise ValueError(f"expected {count} hex digits, found {describe(value)}")
        return written[1].lower()

    return BeforeValidator(read), WithJsonSchema({"type": ["string", "number"], "pattern": pattern})


class Tai(Model):
    plmn: PlmnField
    tac: Annotated[str, *_hex_digits(6, 4)]


class NrCell(Model):
    plmn: PlmnField
    cell: Annotated[str, *_hex_digits(9)]


class EutraCell(Model):
    plmn: PlmnField
    cell: Annotated[str, *_hex_digits(7)]


class PresenceArea(Model):
    """An area that the AMF watches for us (TS 23.501 5.6.11)."""

    id: Annotated[Int, Field(ge=0, lt=2**24)]
    tais: OneOrMany[Tai] = ()
    nr_cells: OneOrMany[NrCell] = ()
    eutra_cells: OneOrMany[EutraCell] = ()

    @model_validator(mode="after")
    def _has_places_unless_predefined(self) -> Self:
        predefined = self.id >= _FIRST_PREDEFINED
        if predefined == bool(self.tais or self.nr_cells or self.eutra_cells):
            raise ValueError(
                f"an id from {_FIRST_PREDEFINED} on names an area that the AMF has, "
                "and takes no tais or cells"
                if predefined
                else f"an area with an id below {_FIRST_PREDEFINED} needs tais or cells"
            )
        return self

    @property
    def pra_id(self) -> str:
        return str(self.id)

    def presence_info(self) -> dict[str, Any]:
        """PresenceInfo of TS 29.571."""
        lists = {
            "trackingAreaList": [_place(tai.plmn, tac=tai.tac) for tai in self.tais],
            "ncgiList": [_place(each.plmn, nrCellId=each.cell) for each in self.nr_cells],
            "ecgiList": [_place(each.plmn, eutraCellId=each.cell) for each in self.eutra_cells],
        }
        return {"praId": self.pra_id} | {name: each for name, each in lists.items() if each}


def _place(plmn: Plmn, **code: str) -> dict[str, Any]:
    return {"plmnId": {"mcc": plmn.mcc, "mnc": plmn.mnc}, **code}
