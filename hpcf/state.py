"""What the H-PCF stores of a subscriber."""

from msgspec import field

from hpcf.settings import HpcfSettings
from shared.runtime.step import Step
from shared.ue_policy.state import UeRecord


class HomeRecord(UeRecord, kw_only=True):
    PTI_NAME = "h_pti"

    noted: str = ""  # A digest of what we last wrote to the UDR's UE policy set.
    noted_transfers: dict[str, tuple[str, str]] = field(default_factory=dict)  # S-NSSAI and DNN.
    outcomes: dict[str, str] = field(default_factory=dict)  # As told to AFs, by entry's digest.


HomeStep = Step[HomeRecord, HpcfSettings]
