"""The keys of a policy file."""

from typing import Annotated, Literal

from pydantic import Field

from shared.documents.fields import Choice, Hex, Int, Model, OneOrMany
from shared.nas.messages import PartType
from shared.policy.areas import PresenceArea
from shared.policy.selectors import When
from shared.policy.supis import Supis


class PartModel(Model):
    type: Choice[PartType]
    hex: Hex


class SectionModel(Model):
    upsc: Annotated[Int, Field(ge=0, le=0xFFFF)]
    when: When = When()
    parts: tuple[PartModel, ...]


class N2Pc5Model(Model):
    """PC5 QoS parameters for the NG-RAN, as the encoded NGAP element."""

    type: Choice[Literal["v2x", "prose"]]
    when: When = When()
    hex: Annotated[Hex, Field(min_length=1)]


class PolicyFile(Model):
    subscribers: OneOrMany[Supis] | None = None
    triggers: OneOrMany[Choice[Literal["LOC_CH", "PRA_CH", "PLMN_CH", "CON_STATE_CH"]]] = ()
    presence_areas: dict[str, PresenceArea] = Field(default_factory=dict)
    sections: tuple[SectionModel, ...] = ()
    n2_pc5: tuple[N2Pc5Model, ...] = ()
