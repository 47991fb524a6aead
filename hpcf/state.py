"""What the H-PCF stores of a subscriber."""

from dataclasses import dataclass, field

from hpcf.settings import HpcfSettings
from shared.runtime.step import Step
from shared.ue_policy.state import UeRecord


@dataclass(slots=True, kw_only=True)
class HomeRecord(UeRecord):
    PTI_NAME = "h_pti"

    noted: str = ""  # A digest of what we last wrote to the UDR's UE policy set.
    noted_transfers: dict[str, tuple[str, str]] = field(default_factory=dict)  # S-NSSAI and DNN.
    outcomes: dict[str, str] = field(default_factory=dict)  # As told to AFs, by entry's digest.


HomeStep = Step[HomeRecord, HpcfSettings]
