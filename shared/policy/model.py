"""The keys of a policy file."""

import json
from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, ValidationInfo

from shared.config.errors import KeyPath
from shared.config.fields import Choice, Hex, Int, Model, OneOrMany
from shared.contents import PartModel
from shared.policy.am_model import AmRule
from shared.policy.areas import PresenceArea
from shared.policy.guidance import GuidanceModel
from shared.policy.lists import ListModel
from shared.policy.selectors import AnyOf, CommonConditions, When
from shared.policy.supis import SupiRange, Supis, read_supis
from shared.policy.visited_networks import VisitedNetwork

_WHEN = "The UEs that get this. Without it, all do."
_Trigger = Literal[
    "LOC_CH", "PRA_CH", "PLMN_CH", "CON_STATE_CH", "SAT_CATEGORY_CHG", "ACCESS_TYPE_CH"
]


class SectionModel(Model):
    """A UE policy section: what a UE stores, replaces and deletes as one."""

    upsc: Int = Field(ge=0, le=0xFFFF, description="The UE policy section code.")
    when: When = Field(default_factory=When, description=_WHEN)
    visited_networks: AnyOf[VisitedNetwork] = Field(
        (), max_length=255, description="Its URSP applies only there: a PLMN ID, an MCC, or any."
    )
    parts: OneOrMany[PartModel] = Field(description="What the section holds.")


class N2Pc5Model(Model):
    """PC5 QoS parameters for the NG-RAN (TS 29.525 4.2.2.3 to 4.2.2.6)."""

    type: Choice[Literal["v2x", "prose", "a2x", "ranging"]]
    when: When = Field(default_factory=When, description=_WHEN)
    hex: Hex = Field(min_length=1, description="The encoded NGAP element.")

    @property
    def information_class(self) -> str:
        """Its N2InformationClass, as the OpenAPI of TS 29.518 spells it."""
        return "RSPP" if self.type == "ranging" else self.type.upper()


class InList(Model):
    """The subscribers of a list."""

    list: str = Field(description="A name under `lists`.")


def _subscribers(value: Any, info: ValidationInfo) -> SupiRange | InList:
    if isinstance(value, dict):
        return InList.model_validate(value, context=info.context)
    return read_supis(value)


Subscribers = Annotated[
    SupiRange | InList, PlainValidator(_subscribers, json_schema_input_type=Supis | InList)
]


class PolicyFile(Model):
    """The policy of a V-PCF or an H-PCF."""

    lists: dict[str, ListModel] = Field(
        default_factory=dict, description="Subscribers from files, by a name of your choice."
    )
    subscribers: OneOrMany[Subscribers] | None = Field(
        None, description="The SUPIs, ranges and lists that the H-PCF knows. Without it, its PLMN."
    )
    triggers: OneOrMany[Choice[_Trigger]] = Field(
        (), description="Triggers to subscribe to, beyond those that the conditions need."
    )
    presence_areas: dict[str, PresenceArea] = Field(
        default_factory=dict, description="Presence reporting areas, by a name of your choice."
    )
    sections: tuple[SectionModel, ...] = Field((), description="In the order of sending.")
    ursp_guidance: tuple[GuidanceModel, ...] = Field(
        (), description="Rules that a V-PCF asks the roamer's home to write for this network."
    )
    n2_pc5: tuple[N2Pc5Model, ...] = Field(
        (), description="PC5 policy for the NG-RAN, in place of the derived one."
    )
    am_policy: tuple[AmRule, ...] = Field((), description="Access and mobility policy rules.")

    def conditions(self) -> Iterator[tuple[KeyPath, CommonConditions]]:
        for key in ("sections", "ursp_guidance", "n2_pc5", "am_policy"):
            for place, entry in enumerate(getattr(self, key)):
                yield (key, place, "when"), entry.when
                if entry.when.unless:
                    yield (key, place, "when", "not"), entry.when.unless


def json_schema() -> dict[str, Any]:
    """For editors. Running this module prints it."""
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return dialect | PolicyFile.model_json_schema()


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=2))
