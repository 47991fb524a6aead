"""Who is who. Roles are found for each association, since NFs may share an address."""

import re
from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise

from pcf_testbed.capture import hops
from pcf_testbed.capture.hops import Chain
from pcf_testbed.capture.packets import host_of
from pcf_testbed.capture.subscribers import NOTIFICATIONS, Association
from pcf_testbed.wire.exchange import Exchange, Hop, Operation, split_uri
from shared.nas.messages import ManageUePolicyCommand
from shared.plmn import Plmn

AMF, VPCF, HPCF = "AMF", "V-PCF", "H-PCF"

_ROLE = re.compile(r"AMF|[VH]-?PCF|SCP|SEPP", re.IGNORECASE)
_PROXY = re.compile("SCP|SEPP|(?<= )PCF(?=-)", re.IGNORECASE)  # A PCF may forward to a sibling.
_FROM_AMF = (Operation.N1_NOTIFY, Operation.TRANSFER_FAILURE)
# TS 29.525 5.6.2: what only an AMF sends, and what passes only between PCFs.
_ONLY_N15 = {"hPcfId", "hPcfUri", "hPcfSetId", "guami", "serviceName"}
_ONLY_N24 = {"uePolicy", "uePolDelResult", "uePolTransFailNotif"}


def serving_plmn(exchange: Exchange) -> Plmn | None:
    for name in ("servingPlmn", "plmnId"):
        try:
            return Plmn(*(str(exchange.body.get(name, code)) for code in ("mcc", "mnc")))
        except ValueError:
            continue
    return None


class Parties:
    def __init__(
        self, chains: list[Chain], of: dict[Exchange, Association], names: Mapping[str, str]
    ) -> None:
        """`names` are the user's, by address or by address and port."""
        self.addresses = defaultdict[str, set[str]](set)  # By name.
        self._names, self._of = names, of
        self._hosts = defaultdict[str, set[str]](set)  # AMF or PCF, as Namf shows.
        self._amf_origins: set[str] = set()
        for chain in chains:
            self._learn_from(chain)
        self._is_n24 = {each: self._is_between_pcfs(each) for each in set(of.values())}
        # What carries more than N24 is inside a network, and so is no SEPP.
        inside = (each for each in chains if each[0] not in of or not self._is_n24[of[each[0]]])
        self._inside = {hop.target for chain in inside for hop in chain}
        self._roams: dict[str | None, bool] = {}  # By SUPI, as of the latest create.
        # Those who seem to roam, for when no create says.
        self._roamers = {each.chains[0][0].supi for each, n24 in self._is_n24.items() if n24}
        self._roamers |= {chain[0].supi for chain in chains if _has_visited_section(chain[0])}
        firsts = (first for first, association in of.items() if self._is_n24[association])
        self._vpcf_hosts = {host_of(e.source) for e in firsts if e.operation not in NOTIFICATIONS}
        self._pcfs: dict[Association, str] = {}

    def name(self, chain: Chain) -> None:
        """Put roles in place of the first hop's addresses. Call it in the order of time."""
        first = chain[0]
        source, target = self._roles(chain)
        source = self._given_role(first.source) or source
        target = self._given_role(chain[-1].target) or target
        ends = [
            (source, first.source),
            *((self._proxy(a, b), a.target) for a, b in pairwise(chain)),
        ]
        is_to_proxy = hops.TARGET_API_ROOT in chain[-1].request.headers
        ends.append((self._proxy(chain[-1], None) if is_to_proxy else target, chain[-1].target))
        labels = []
        for place, (role, endpoint) in enumerate(ends):
            label = self._given(endpoint) or role
            address = endpoint if place else host_of(endpoint)  # A client's port says nothing.
            self.addresses[label].add(address)
            labels.append(f"{label} {address}")
        if len(chain) > 1:
            made = [(), *(hops.changes(*pair) for pair in pairwise(chain))]
            first.hops = tuple(
                Hop(hop.frame, labels[place], labels[place + 1], hop.status, made[place])
                for place, hop in enumerate(chain)
                if hop.frame
            )
        first.source, first.target = source, target

    def _learn_from(self, chain: Chain) -> None:
        first = chain[0]
        if first not in self._of:
            ends = host_of(first.source), host_of(chain[-1].target)
            pcf, amf = ends[::-1] if first.operation in _FROM_AMF else ends
            self._hosts[pcf].add("PCF")
            self._hosts[amf].add(AMF)
            if first.operation not in _FROM_AMF:
                self._amf_origins.add(split_uri(chain[-1].request.uri)[0])

    def _given(self, endpoint: str) -> str | None:
        return self._names.get(endpoint) or self._names.get(host_of(endpoint))

    def _given_role(self, endpoint: str) -> str | None:
        """A name such as `Acme H-PCF` gives the role too."""
        name = self._given(endpoint) or ""
        if name.startswith("new "):  # In a trial's own capture.
            return name
        role = match[0].upper().replace("-", "") if (match := _ROLE.search(name)) else ""
        return {"AMF": AMF, "VPCF": VPCF, "HPCF": HPCF}.get(role)

    def _is_between_pcfs(self, association: Association) -> bool:
        """The surest evidence comes first."""
        chain = association.chains[0]
        first, is_notification = chain[0], chain[0].operation in NOTIFICATIONS
        ends = first.source, chain[-1].target
        consumer, producer = ends[::-1] if is_notification else ends
        if first.is_am or self._given_role(producer) == VPCF:
            return False
        if role := self._given_role(consumer):
            return AMF not in role
        exchanges = [each[0] for each in association.chains]
        if any(each.json.keys() & _ONLY_N24 or each.response_nas for each in exchanges):
            return True
        agents = {
            each.request.headers.get("user-agent", "")[:3].upper()
            for each in exchanges
            if each.operation not in NOTIFICATIONS
        }
        for kinds in (agents & {AMF, "PCF"}, self._hosts[host_of(consumer)]):
            if len(kinds) == 1:
                return AMF not in kinds
        callback = str(first.json.get("notificationUri", first.request.uri * is_notification))
        if first.json.keys() & _ONLY_N15 or split_uri(callback)[0] in self._amf_origins:
            return False
        return "npcf" in callback or bool(_is_roaming(first))

    def _roles(self, chain: Chain) -> tuple[str, str]:
        first = chain[0]
        association = self._of.get(first)
        if first.operation is Operation.CREATE and (roams := _is_roaming(first)) is not None:
            self._roams[first.supi] = roams
        is_to_pcf = first.operation in _FROM_AMF or (
            association and first.operation not in NOTIFICATIONS
        )
        host = host_of(chain[-1].target if is_to_pcf else first.source)
        seems_visited = first.supi in self._roamers or host in self._vpcf_hosts
        pcf = VPCF if self._roams.get(first.supi, seems_visited) else HPCF
        if not association:
            return (AMF, pcf) if first.operation in _FROM_AMF else (pcf, AMF)
        ends = (
            (VPCF, HPCF)
            if self._is_n24[association]
            else (AMF, self._pcfs.setdefault(association, pcf))
        )
        return ends[::-1] if first.operation in NOTIFICATIONS else ends

    def _proxy(self, inward: Exchange, outward: Exchange | None) -> str:
        """A proxy should add its type to Via (TS 29.500 6.10.10.3). Else its host name may tell."""
        via = outward.request.headers.get("via", "") if outward else ""
        added = via.rpartition(",")[2] * (via != inward.request.headers.get("via", ""))
        if kind := _PROXY.search(added) or _PROXY.search(split_uri(inward.request.uri)[0]):
            return kind[0].upper()
        return "SCP" if inward.target in self._inside else "SEPP"


def _has_visited_section(exchange: Exchange) -> bool:
    command, supi = exchange.message, exchange.supi or ""
    is_transfer = exchange.operation is Operation.TRANSFER
    if not (is_transfer and isinstance(command, ManageUePolicyCommand)):
        return False
    return any(not sublist.plmn.issued(supi) for sublist in command.sublists)


def _is_roaming(create: Exchange) -> bool | None:
    serving, supi = serving_plmn(create), create.supi or ""
    if create.json.keys() & {"hPcfId", "hPcfUri", "hPcfSetId"}:
        return True
    return not serving.issued(supi) if serving and supi.startswith("imsi-") else None
