"""The location criteria of a route (TS 24.526 table 5.2.2, TS 24.501 9.11.3.9)."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from shared.config.fields import Hex, Int, Model, PlmnField
from shared.contents.components import UNKNOWN, Components, once
from shared.contents.fields import Many, Tac, hex_digits
from shared.contents.layout import PLMN, TAC, Layout, counted, digits, record, repeated, sized
from shared.nas.octets import Reader

_MOST_TAIS = 32  # A partial list counts them in five bits.


class _InPlmn(Model):
    plmn: PlmnField = Field(description="The network, such as 001-01.")


class EutraCell(_InPlmn):
    """An E-UTRA cell global identity."""

    id: Annotated[str, hex_digits(7)] = Field(description="The cell identity: 7 hex digits.")


class NrCell(_InPlmn):
    """An NR cell global identity."""

    id: Annotated[str, hex_digits(9)] = Field(description="The cell identity: 9 hex digits.")


class Gnb(_InPlmn):
    """A global gNB identity."""

    id: Annotated[str, hex_digits(8)] = Field(description="The gNB ID field: 8 hex digits.")


class Tai(_InPlmn):
    """A tracking area identity."""

    tac: Tac = Field(description="The tracking area code: 6 hex digits.")


class TaiList(Model):
    """One of: `plmn` and `tacs`; `plmn`, `first_tac` and `count`; `tais`."""

    plmn: PlmnField | None = Field(None, description="The network of these tracking areas.")
    tacs: Many[Tac] = Field((), max_length=_MOST_TAIS, description="Codes of 6 hex digits.")
    first_tac: Tac | None = Field(None, description="The first of consecutive codes.")
    count: Int | None = Field(None, ge=1, le=_MOST_TAIS, description="How many are consecutive.")
    tais: Many[Tai] = Field((), max_length=_MOST_TAIS, description="Areas of several networks.")

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        given = {key for key, value in self if value}
        if given not in ({"plmn", "tacs"}, {"plmn", "first_tac", "count"}, {"tais"}):
            raise ValueError("give plmn and tacs; or plmn, first_tac and count; or tais")
        return self


def _tai_layouts(count: int) -> tuple[Layout, ...]:
    """By the type of the partial list."""
    return (
        record(plmn=PLMN, tacs=repeated(TAC, count)),
        record(plmn=PLMN, first_tac=TAC) + Layout(lambda _: {"count": count}, lambda _: b""),
        record(tais=repeated(record(plmn=PLMN, tac=TAC), count)),
    )


def _read_tai_list(reader: Reader) -> Any:
    kind, more = divmod(reader.uint(1, "type of list"), _MOST_TAIS)
    if kind > 2:
        raise ValueError("unknown type of list")
    return _tai_layouts(more + 1)[kind].read(reader)


def _write_tai_list(areas: TaiList) -> bytes:
    kind = 0 if areas.tacs else 1 if areas.count else 2
    count = areas.count or len(areas.tacs or areas.tais)
    return bytes([kind * _MOST_TAIS + count - 1]) + _tai_layouts(count)[kind].write(areas)


class Location(Components):
    """Where a route is valid: in any of these."""

    eutra_cells: Many[EutraCell] = Field((), description="E-UTRA cells.")
    nr_cells: Many[NrCell] = Field((), description="NR cells.")
    gnbs: Many[Gnb] = Field((), description="Whole gNBs.")
    tracking_areas: Many[TaiList] = Field((), description="Lists of tracking areas.")
    hex: Hex | None = Field(None, description=UNKNOWN)

    WIRE: ClassVar = {
        "eutra_cells": once(0x01, counted(record(plmn=PLMN, id=digits(7)))),
        "nr_cells": once(0x02, counted(record(plmn=PLMN, id=digits(9)))),
        "gnbs": once(0x03, counted(record(plmn=PLMN, id=digits(8)))),
        "tracking_areas": once(0x04, sized(1, repeated(Layout(_read_tai_list, _write_tai_list)))),
    }
