"""The V-PCF's configuration."""

from typing import Annotated, cast

from pydantic import AfterValidator, ValidationInfo, field_validator

from shared.config.settings import ApiRoot, Partner, Settings, distinct_partners
from shared.plmn import Plmn
from shared.sbi.am_policy import Feature


class HomePartner(Partner):
    api_root: ApiRoot | None = None
    combine: bool = False
    get_tokens: bool | None = None


class VpcfSettings(Settings):
    SERVICE = "vpcf"
    VISITED = True
    AM_FEATURES = sum(Feature) ^ Feature.WirelineWirelessConvergence ^ Feature.NetSliceUsageCtrl

    partners: Annotated[tuple[HomePartner, ...], AfterValidator(distinct_partners)] = ()

    @field_validator("partners")
    @classmethod
    def _are_foreign(
        cls, partners: tuple[HomePartner, ...], info: ValidationInfo
    ) -> tuple[HomePartner, ...]:
        for plmn in info.data.get("plmns", ()):
            if any(plmn in partner.plmns for partner in partners):
                raise ValueError(f"{plmn} is this network; hpcf serves its subscribers")
        return partners

    @field_validator("partners")
    @classmethod
    def _can_be_found(
        cls, partners: tuple[HomePartner, ...], info: ValidationInfo
    ) -> tuple[HomePartner, ...]:
        lost = next((partner for partner in partners if not partner.api_root), None)
        # A fault in an earlier key leaves it out of `data`, and is reported by itself.
        is_judged = {"nrf", "scp"} <= info.data.keys()
        if lost and is_judged and not cls.model_construct(**info.data).can_discover:
            raise ValueError(f"partner {lost.label} needs api_root, as there is no NRF")
        return partners

    def partner_root(self, plmn: Plmn | None) -> str | None:
        partner = self.partner(plmn)
        return partner.api_root if partner else None

    @property
    def served_networks(self) -> list[Plmn]:
        return [plmn for partner in self.partners for plmn in partner.plmns]

    def udr_query(self, supi: str) -> dict[str, str]:
        """A roamer is in no UDR of ours, so we ask for any that holds policy data."""
        return {"data-set": "POLICY"}

    def may_serve(self, supi: str) -> bool:
        return self.home_of(supi) is not None

    def gets_tokens_for(self, network: Plmn | None) -> bool:
        partner = self.partner(network)
        if partner and partner.get_tokens is not None:
            return partner.get_tokens
        return self.oauth2.get_tokens

    def partner(self, plmn: Plmn | None) -> HomePartner | None:
        return cast("HomePartner | None", super().partner(plmn))

    def home_of(self, supi: str) -> Plmn | None:
        """The partner's PLMN ID that issued the SUPI. Of two that match, the longer wins."""
        if supi.startswith("imsi-"):
            imsi, partners = supi.removeprefix("imsi-"), self.partners_by_digits
            partner = partners.get(imsi[:6]) or partners.get(imsi[:5])
            return partner.plmn_of(supi) if partner else None
        matches = (plmn for plmn in self.served_networks if plmn.issued(supi))
        return max(matches, key=lambda plmn: len(plmn.mnc), default=None)
