"""What the H-PCF stores of a subscriber."""

from dataclasses import dataclass

from hpcf.settings import HpcfSettings
from shared.runtime.step import Step
from shared.ue_policy.state import UeRecord


@dataclass(slots=True, kw_only=True)
class HomeRecord(UeRecord):
    PTI_NAME = "h_pti"


HomeStep = Step[HomeRecord, HpcfSettings]
