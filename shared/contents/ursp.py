"""A UE route selection policy rule (TS 24.526 5.2)."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from shared.config.causes import describe
from shared.config.fields import Model, OneOrMany
from shared.contents.components import components
from shared.contents.fields import Many, Octet, OrHex, ShortForm, fold
from shared.contents.layout import OCTET, REST, or_hex, record, repeated, sized
from shared.contents.routes import ROUTE, Route
from shared.contents.traffic import Traffic


def _match_all(word: str) -> dict[str, bool]:
    if fold(word) != fold("match_all"):
        raise ValueError(f"expected match_all, or keys with values, found {describe(word)}")
    return {"match_all": True}


class UrspRule(Model):
    """Some traffic, and the routes that it may take."""

    precedence: Octet = Field(description="The UE tries the rule with the lowest value first.")
    traffic: Many[Annotated[Traffic, ShortForm(_match_all)]] = Field(
        description="The traffic descriptor, or match_all. A list of mappings fixes the order."
    )
    routes: OneOrMany[OrHex[Route]] = Field(description="The route selection descriptors.")
    report_enforcement: bool | None = Field(
        None, description="Ask the UE to report when it enforces this rule (Rel-18)."
    )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        self.encode()
        return self

    def encode(self) -> bytes:
        """The rule with its length. A URSP part holds such rules back to back."""
        return URSP_RULE.write_field("rule", self)


_ADDITIONAL_INDICATIONS = REST.convert(
    lambda octets: bool(octets[0]) if octets else None,
    lambda report: b"" if report is None else bytes([report]),
)
URSP_RULE = sized(
    2,
    or_hex(
        UrspRule,
        record(
            precedence=OCTET,
            traffic=sized(2, components(Traffic)),
            routes=sized(2, repeated(ROUTE)),
            report_enforcement=_ADDITIONAL_INDICATIONS,
        ),
    ),
)
