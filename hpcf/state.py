"""What the H-PCF stores of a subscriber."""

from msgspec import Struct, field

from hpcf.settings import HpcfSettings
from shared.procedures.ue_policy.state import HeldDeleteInEps, UeRecord
from shared.step.record import Held
from shared.step.step import Step


class KnownSections(Struct):
    """What we knew of the UE's sections when the create came."""

    had_no_record: bool = field(name="stranger")
    listed: bool  # The UE listed them in a UE STATE INDICATION.


class HeldCreate(Held, tag="create", kw_only=True):
    """A create whose 201 waits for the UDR."""

    context: KnownSections


class HomeRecord(UeRecord, kw_only=True):
    PTI_NAME = "h_pti"
    NETWORK = "home"

    held: list[HeldCreate | HeldDeleteInEps] = field(default_factory=list)
    # Set while the UDR's notes, of a subscriber who was new to us, have yet to be read.
    awaits_notes: KnownSections | None = None
    noted: str = ""  # A digest of what we last wrote to the UDR's UE policy set.
    noted_transfers: dict[str, tuple[str, str]] = field(default_factory=dict)  # S-NSSAI and DNN.
    outcomes: dict[str, str] = field(default_factory=dict)  # As told to AFs, by entry's digest.
    guidance_outcomes: dict[str, list[str]] = field(default_factory=dict)  # As told to the V-PCF.


HomeStep = Step[HomeRecord, HpcfSettings]
