"""The flags of `policy explain`: what is known of a UE, and of its traffic."""

from ipaddress import IPv4Address, IPv6Address
from typing import Literal

from pydantic import Field

from pcf_testbed.policy.files import LoadedPolicy
from pcf_testbed.policy.ursp_matching import Application
from shared.config.errors import suggest
from shared.config.fields import Choice, Model, PlmnField
from shared.contents.apps import OsId
from shared.contents.fields import Tac, Uint16
from shared.contents.ip import Protocol
from shared.contents.routes import Instant
from shared.contents.traffic import Capability
from shared.plmn import Plmn
from shared.policy.am_model import SliceKey
from shared.policy.decision import UeFacts
from shared.policy.selectors import ProseCapability, RatType, SatelliteBackhaul
from shared.policy.supis import Supis


class Facts(Model):
    supi: Supis = Field(description="A SUPI, or a bare IMSI.")
    home_plmn: PlmnField | None = Field(None, description="Without it, that of the SUPI.")
    serving_plmn: PlmnField | None = Field(None, description="Without it, the PCF's own.")
    tac: Tac | None = Field(None, description="In the serving PLMN: 6 hex digits.")
    presence_area: tuple[str, ...] = Field((), description="An area's name, beyond the TAC's.")
    group: tuple[str, ...] = Field((), description="An internal group ID.")
    subscriber_category: tuple[str, ...] = Field((), description="One of the UDR's subscCats.")
    access_type: Choice[Literal["3GPP_ACCESS", "NON_3GPP_ACCESS"]] | None = Field(
        None, description="3GPP_ACCESS or NON_3GPP_ACCESS."
    )
    rat_type: Choice[RatType] | None = Field(None, description="Such as NR or WLAN.")
    os: tuple[OsId, ...] = Field((), description="android, ios or an OS Id.")
    andsp: bool | None = Field(None, description="As in the UE policy classmark.")
    eps_ursp: bool | None = Field(None, description="As in the UE policy classmark.")
    vps_ursp: bool | None = Field(None, description="As in the UE policy classmark.")
    pc5_capability: Choice[Literal["LTE_PC5", "NR_PC5", "LTE_NR_PC5"]] | None = Field(
        None, description="Such as NR_PC5. With it, V2X counts as agreed."
    )
    prose_capability: tuple[Choice[ProseCapability], ...] = Field(
        (), description="Such as PROSE_DD. With it, ProSe counts as agreed."
    )
    a2x: bool | None = Field(None, description="Whether the UE has A2X, and it is agreed.")
    ranging: bool | None = Field(None, description="Whether the UE has ranging, and it is agreed.")
    satellite_backhaul: Choice[SatelliteBackhaul] | None = Field(None, description="Such as GEO.")
    slice_node: tuple[Choice[Literal["N3IWF", "TNGF"]], ...] = Field(
        (), description="N3IWF or TNGF: what the UE can select by slice."
    )
    slice: tuple[SliceKey, ...] = Field((), description="An allowed slice, such as 1-000010.")
    time: Instant | None = Field(None, description="Such as 2026-01-01T20:00Z. Without it, now.")
    app: str | None = Field(None, description="Traffic: the OS App Id.")
    fqdn: str | None = Field(None, description="Traffic: the destination's name.")
    dnn: str | None = Field(None, description="Traffic: the DNN that the app asks for.")
    protocol: Protocol | None = Field(None, description="Traffic: tcp, udp or a number.")
    port: Uint16 | None = Field(None, description="Traffic: the remote port.")
    capability: tuple[Capability, ...] = Field((), description="Traffic: such as ims or mms.")

    def of_ue(self, loaded: LoadedPolicy) -> UeFacts:
        """Raises ValueError."""
        supi, settings = self.supi.first, loaded.settings
        if supi != self.supi.last:
            raise ValueError("--supi takes one SUPI, and no range")
        can_tell = loaded.configuration or not settings.VISITED
        if (can_tell and not settings.may_serve(supi)) or not loaded.policy.knows(supi):
            raise ValueError(f"this PCF does not serve {supi}")
        serving = self.serving_plmn or settings.plmn
        home = self.home_plmn or _home(supi, loaded)
        return UeFacts(
            supi=supi,
            home_plmn=home,
            serving_plmn=serving,
            is_at_home=serving in settings.ids_of(home),
            group_ids=self.group,
            categories=self.subscriber_category,
            tai=(serving, self.tac) if self.tac else None,
            present_in=self._present_in(loaded, serving),
            access_type=self.access_type,
            rat_type=self.rat_type,
            andsp=self.andsp,
            eps_ursp=self.eps_ursp,
            vps_ursp=self.vps_ursp,
            os_ids=self.os,
            v2x=bool(self.pc5_capability),
            pc5_capab=self.pc5_capability,
            prose=bool(self.prose_capability),
            prose_capab=self.prose_capability,
            prose_ph2=bool(self.prose_capability),
            a2x=bool(self.a2x),
            ranging=bool(self.ranging),
            satellite_backhaul=self.satellite_backhaul,
            slice_nodes=frozenset(self.slice_node),
        )

    def _present_in(self, loaded: LoadedPolicy, serving: Plmn) -> frozenset[str]:
        areas = loaded.policy.file.presence_areas
        for name in self.presence_area:
            if name not in areas:
                raise ValueError(
                    f"the policy has no presence area {name!r}; {suggest(name, areas)}"
                )
        return frozenset(
            area.pra_id
            for name, area in areas.items()
            if name in self.presence_area
            or any((tai.plmn, tai.tac) == (serving, self.tac) for tai in area.tais)
        )

    def application(self, address: IPv4Address | IPv6Address | None) -> Application | None:
        traffic = Application(
            app=self.app,
            fqdn=self.fqdn,
            address=address,
            protocol=self.protocol,
            port=self.port,
            dnn=self.dnn,
            capabilities=self.capability,
        )
        return None if traffic == Application() else traffic._replace(os_ids=self.os)


def _home(supi: str, loaded: LoadedPolicy) -> Plmn:
    settings = loaded.settings
    issuers = [plmn for plmn in settings.served_networks if plmn.issued(supi)]
    if not issuers and settings.VISITED:
        raise ValueError("a SUPI does not show the length of its MNC; give --home-plmn")
    return max(issuers, key=lambda plmn: len(plmn.mnc), default=settings.plmn)
