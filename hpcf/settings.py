"""The H-PCF's configuration. Its default ports let it run beside a V-PCF."""

from typing import Annotated

from pydantic import AfterValidator

from shared.config.settings import (
    AdminSettings,
    Listen,
    Partner,
    SbiSettings,
    Settings,
    distinct_partners,
)
from shared.config.store_settings import Address
from shared.sbi.am_policy import Feature


class HpcfSbiSettings(SbiSettings):
    listen: Listen = Address("127.0.0.1", 7778)


class HpcfAdminSettings(AdminSettings):
    listen: Listen = Address("127.0.0.1", 9091)


class VisitedPartner(Partner):
    n2_pc5_multipart: bool = False
    ursp_guidance: bool = False


class HpcfSettings(Settings):
    SERVICE = "hpcf"
    VISITED = False
    AM_FEATURES = sum(Feature)

    sbi: HpcfSbiSettings = HpcfSbiSettings()
    admin: HpcfAdminSettings = HpcfAdminSettings()
    partners: Annotated[tuple[VisitedPartner, ...], AfterValidator(distinct_partners)] = ()

    def may_serve(self, supi: str) -> bool:
        """The policy may list a SUPI that shows no PLMN."""
        return not supi.startswith("imsi-") or self.plmn_of(supi) is not None
