"""The V-PCF's configuration."""

from functools import cached_property
from typing import Annotated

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
        if any(partner.plmn == info.data.get("plmn") for partner in partners):
            raise ValueError(f"{info.data['plmn']} is this network; hpcf serves its subscribers")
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
            raise ValueError(f"partner {lost.plmn} needs api_root, as there is no NRF")
        return partners

    @property
    def partner_roots(self) -> dict[Plmn, str]:
        return {partner.plmn: partner.api_root for partner in self.partners if partner.api_root}

    @property
    def served_networks(self) -> list[Plmn]:
        return [partner.plmn for partner in self.partners]

    def udr_query(self, supi: str) -> dict[str, str]:
        """A roamer is in no UDR of ours, so we ask for any that holds policy data."""
        return {"data-set": "POLICY"}

    def may_serve(self, supi: str) -> bool:
        return self.partner_of(supi) is not None

    def gets_tokens_for(self, network: Plmn | None) -> bool:
        partner = self.partner(network) if network else None
        if partner and partner.get_tokens is not None:
            return partner.get_tokens
        return self.oauth2.get_tokens

    @cached_property
    def partners_by_digits(self) -> dict[str, HomePartner]:
        """An operator has hundreds, and each step looks one up."""
        return {partner.plmn.mcc + partner.plmn.mnc: partner for partner in self.partners}

    def partner(self, plmn: Plmn) -> HomePartner | None:
        return self.partners_by_digits.get(plmn.mcc + plmn.mnc)

    def partner_of(self, supi: str) -> HomePartner | None:
        """An IMSI does not show the length of its MNC, so the longer match wins."""
        if supi.startswith("imsi-"):
            imsi, partners = supi.removeprefix("imsi-"), self.partners_by_digits
            return partners.get(imsi[:6]) or partners.get(imsi[:5])
        matches = (partner for partner in self.partners if partner.plmn.issued(supi))
        return max(matches, key=lambda partner: len(partner.plmn.mnc), default=None)
