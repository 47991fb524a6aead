"""What a capture shows of each subscriber, so that no rule is applied without its evidence."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import accumulate

from pcf_testbed.capture.hops import has_altered_nas
from pcf_testbed.capture.parties import serving_plmn
from pcf_testbed.capture.subscribers import Association
from pcf_testbed.trial.call_flow import Evidence, KnownFacts
from pcf_testbed.trial.scenario.terms import Role
from pcf_testbed.wire.exchange import Exchange, Operation
from pcf_testbed.wire.trace import OverTheAir, Sent, Trace
from pcf_testbed.wire.tracker import Section, sections_of
from shared.nas.messages import DeliveryResult, ManageUePolicyCommand
from shared.plmn import Plmn

_SUBSCRIPTION_LAG = 5.0  # Seconds by which a subscription may trail the first transfer.


class Coverage:
    def __init__(
        self,
        exchanges: list[Exchange],
        of: Mapping[Exchange, Association],
        gaps: list[tuple[float, float]],
        end: float,
        under_test: Mapping[Exchange, tuple[Role, str]],
    ) -> None:
        """`under_test` is filled for a trial's own capture, where the other NFs are the kit's.

        It has each exchange's connection too, since every case has connections of its own.
        """
        self._of, self._end, self._under_test = of, end, under_test
        gaps = sorted(gaps)
        self._gap_starts = [start for start, _ in gaps]
        self._gap_ends = list(accumulate((end for _, end in gaps), max))
        # A filter by port may have caught the requests to the AMF, and not those from it.
        self._has_uplink = any(each.operation is Operation.N1_NOTIFY for each in exchanges)
        # Likewise those to the H-PCF. A trial's own capture has every connection.
        self._has_notifications = bool(under_test) or any(e.name == "N24 notify" for e in exchanges)

    def divide(self, trace: Trace, facts: KnownFacts) -> Iterator[tuple[Trace, KnownFacts]]:
        """A subscriber that leaves and comes back is judged afresh."""
        parts, part_of = list[Trace](), dict[Exchange, Trace]()
        live: set[tuple[bool, str]] = set()  # The consumers' notificationUris.
        role, has_ended, connections = None, False, set[str]()
        for event in trace.events:
            assert not isinstance(event, OverTheAir)
            exchange = event.exchange
            if isinstance(event, Sent):
                is_create = exchange.operation is Operation.CREATE
                its_role, connection = self._under_test.get(exchange, (None, ""))
                is_same_case = its_role and connection in connections
                is_afresh = role != its_role or (has_ended and not live and not is_same_case)
                if not parts or (is_create and is_afresh):
                    parts.append(Trace())
                    role, has_ended, live, connections = its_role, False, set(), set()
                connections.add(connection)
                part_of[exchange] = parts[-1]
                create = self._of[exchange].create if exchange in self._of else None
                consumer = exchange.is_am, str(create and create.json.get("notificationUri"))
                if is_create and (exchange.status or 0) < 300:
                    live.add(consumer)
                elif exchange.operation is Operation.DELETE:
                    live.discard(consumer)
                    has_ended = True
            part_of[exchange].add(event)
        return ((part, self._facts(part, facts)) for part in parts)

    def _facts(self, part: Trace, facts: KnownFacts) -> KnownFacts:
        exchanges = list(part)
        names = {each.name for each in exchanges}
        role, _ = self._under_test.get(exchanges[0], (None, ""))
        transfer = next((e for e in exchanges if e.operation is Operation.TRANSFER), None)
        has_namf = {Operation.TRANSFER, Operation.SUBSCRIBE} <= names and self._has_uplink
        has_result = "V-PCF" in facts.judged and any("uePolDelResult" in e.json for e in exchanges)
        has_n24 = "N24 create" in names or not _has(exchanges, "V-PCF", Operation.TRANSFER)
        shown = {
            Evidence.HISTORY: self._is_whole(exchanges, part.events[-1].at),
            Evidence.N24: has_n24 and (self._has_notifications or not _misses_a_command(exchanges)),
            Evidence.NAMF: has_namf or not has_result or bool(role and "N15 create" in names),
            Evidence.END: not transfer
            or bool(names & {Operation.SUBSCRIBE, "N15 delete"})
            or self._end - transfer.sent_at > _SUBSCRIPTION_LAG,
            Evidence.KIT: role is not None,
        }
        serving = set(filter(None, map(serving_plmn, exchanges)))
        return replace(
            facts,
            judged=role.parties if role else facts.judged,
            home=facts.home or home_plmn(exchanges),
            visited=facts.visited or (serving.pop() if len(serving) == 1 else None),
            lacking=frozenset(each for each, is_shown in shown.items() if not is_shown),
        )

    def _is_whole(self, exchanges: list[Exchange], end: float) -> bool:
        """Whether it begins with a create, has that of every association, and has no gap."""
        earlier_gaps = bisect_right(self._gap_starts, end)
        if earlier_gaps and self._gap_ends[earlier_gaps - 1] >= exchanges[0].sent_at:
            return False
        if any(map(has_altered_nas, exchanges)):  # Its receiver got what its sender did not write.
            return False
        of_ue_policy = [each for each in exchanges if not each.is_am] or exchanges
        # A 404 is the right answer about an association that has never been, or has ended.
        known = (self._of[e].create for e in exchanges if e in self._of and e.status != 404)
        return of_ue_policy[0].operation is Operation.CREATE and all(known)


def _has(exchanges: list[Exchange], source: str, operation: Operation) -> bool:
    return any(each.source == source and each.operation is operation for each in exchanges)


def _misses_a_command(exchanges: list[Exchange]) -> bool:
    """Whether the V-PCF relays, or reports on, what may have come in an unseen notification."""
    from_home, sent, ptis, reported = set[Section](), set[Section](), set[int](), list[int]()
    for each in exchanges:
        is_n24 = each.name.startswith("N24")
        if is_n24 and isinstance(command := each.response_message, ManageUePolicyCommand):
            from_home.update(sections_of(command))
            ptis.add(command.pti)
        if is_n24 and isinstance(result := each.message, DeliveryResult):
            reported.append(result.pti)
        elif is_n24 and isinstance(failed := each.body.get("uePolTransFailNotif", "ptis"), list):
            reported += (pti for pti in failed if isinstance(pti, int))
        elif each.source == "V-PCF" and isinstance(command := each.message, ManageUePolicyCommand):
            sent.update(sections_of(command))
            ptis.add(command.pti)  # A report under this one shows a leak, and no missed command.
    is_of_home = (plmn.issued(exchanges[0].supi or "") for plmn, _ in sent - from_home)
    return any(is_of_home) or not ptis.issuperset(reported)


def home_plmn(exchanges: list[Exchange]) -> Plmn | None:
    """An IMSI does not say how long its MNC is, so a PLMN ID in the traffic must confirm it."""
    supi = exchanges[0].supi or ""
    for exchange in exchanges:
        for message in (exchange.message, exchange.response_message):
            if isinstance(message, ManageUePolicyCommand):
                for plmn, _ in sections_of(message):
                    if plmn.issued(supi):
                        return plmn
    return None
