"""What both environments offer, and the configuration that makes two PCFs roaming partners."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, Protocol, TypeVar

from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.home import HomePcf
from pcf_testbed.nfs.ue import HOME, VISITED
from pcf_testbed.wire.wire import Wire
from shared.nas.messages import Part, PartType
from shared.plmn import Plmn
from shared.sbi.message import Response, Transport

ProgramName = Literal["vpcf", "hpcf"]
Config = dict[str, Any]
Nf = TypeVar("Nf", bound=Amf | HomePcf)


def hpcf_config(plmn: Plmn = HOME) -> Config:
    return {"plmn": str(plmn)}


def vpcf_config(
    home_root: str, combine: bool = True, plmn: Plmn = VISITED, home: Plmn = HOME
) -> Config:
    partner = {"plmn": str(home), "api_root": home_root, "combine": combine}
    return {"plmn": str(plmn), "partners": [partner]}


def policy_of(sections: Mapping[int, Part]) -> Config:
    """A policy file in which each UPSC has one part, as octets."""
    written = [
        {"upsc": upsc, "parts": [{"type": PartType(p.type).name.lower(), "hex": p.contents.hex()}]}
        for upsc, p in sections.items()
    ]
    return {"sections": written}


class OwnPcf(Protocol):
    """One of our services. Its admin API provisions it, and is never read for a verdict."""

    async def admin(self, method: str, path: str, body: str = "") -> Response: ...


class Environment(Protocol):
    wire: Wire

    async def serve(
        self, name: str, facing: str, place: int, build: Callable[[Transport, str], Nf]
    ) -> Nf:
        """Run a simulated NF. `build` gets a transport and an origin, which may yet change."""

    async def prepare(self, program: ProgramName, config: Config) -> tuple[OwnPcf, str]:
        """Return one of our services, and its apiRoot. It runs once `start` has returned."""

    async def tap(self, home: str) -> str:
        """Return the apiRoot by which a V-PCF reaches `home` in view of the trace."""

    async def start(self) -> None: ...

    async def close(self) -> None: ...
