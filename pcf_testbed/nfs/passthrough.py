"""A V-PCF with its AMF and UEs in one, to face an H-PCF. It relays all, and has no policy."""

from contextlib import suppress
from typing import Any

from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.radio import Reach
from pcf_testbed.nfs.registration import RegisteredUe
from pcf_testbed.nfs.transfer import Transfer
from pcf_testbed.nfs.ue import Ue
from pcf_testbed.virtual_time.tasks import until
from pcf_testbed.wire.exchange import decode_or_none
from pcf_testbed.wire.json_body import Json, JsonBody
from shared.nas.messages import ManageUePolicyCommand, UePolicyProvisioningRequest
from shared.sbi.problem import ProblemError

_CAUSES = {Reach.UNREACHABLE: "UE_NOT_REACHABLE", Reach.NOT_RESPONDING: "UE_NOT_RESPONDING"}


class PassThroughPcf(Amf):
    """Its UEs are driven as an AMF's are, and what they do is reported over N24."""

    def __init__(self, *args: Any, **keys: Any) -> None:
        super().__init__(*args, **keys)
        self.identity = {}  # Only an AMF gives a GUAMI (TS 29.525 4.2.2.1).

    def _new_registration(self, ue: Ue, tac: str) -> RegisteredUe:
        return _Roamer(self, ue, tac)


class _Roamer(RegisteredUe):
    def __init__(self, pcf: PassThroughPcf, ue: Ue, tac: str) -> None:
        super().__init__(pcf, ue, tac)
        self.radio.pass_on = self._on_uplink

    def on_notification(self, policy: JsonBody) -> Json:
        if "uePolicy" in policy.json:
            policy.message("uePolicy")  # A malformed one is refused.
        return super().on_notification(policy)

    def _take(self, policy: JsonBody) -> None:
        super()._take(policy)
        with suppress(ProblemError):
            self._on_downlink(policy.octets("uePolicy"))

    def _on_downlink(self, octets: bytes) -> None:
        cause = _CAUSES.get(self.radio.reach)
        if not cause:
            self.radio.transfer(Transfer(octets, None, None), "")
        elif isinstance(command := decode_or_none(octets), ManageUePolicyCommand):
            self._tell_home("uePolTransFailNotif", {"cause": cause, "ptis": [command.pti]})

    def _on_uplink(self, octets: bytes) -> None:
        asks = isinstance(decode_or_none(octets), UePolicyProvisioningRequest)
        self._tell_home("uePolReq" if asks else "uePolDelResult", octets)

    def _tell_home(self, name: str, value: object) -> None:
        async def report() -> None:
            with suppress(TimeoutError):
                await until(lambda: self.uri)  # A notification may have overtaken the 201.
            await self._report(triggers=["UE_POLICY"], **{name: value})

        self.amf.background.start(report())
