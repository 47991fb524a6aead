"""What the wire shows of VPLMN-specific URSP (TS 29.525 4.2.2.2.3.2, TS 24.501 D.6.8)."""

from collections.abc import Iterator

from pcf_testbed.trial import call_flow
from pcf_testbed.trial.call_flow import CallFlow, Mismatch, failed_upsis, upsis
from pcf_testbed.wire.tracker import Section, Transmission
from shared.nas import vps
from shared.nas.messages import ManageUePolicyCommand


def tuples_in(command: ManageUePolicyCommand) -> tuple[vps.VpsTuple, ...]:
    ie = vps.find(command.optional_ies)
    configuration = vps.read(ie) if ie else None
    return configuration.tuples if configuration else ()


def named(sent: Transmission, each: vps.VpsTuple, flow: CallFlow) -> list[Section]:
    """Home's sections that the command stores, and that the tuple names."""
    stored = (one for one in sent.sections if one[1].parts and one[0] != flow.facts.visited)
    return [one for one in stored if one[1].upsc in each.upscs]


def no_rule_widened(flow: CallFlow) -> Iterator[Mismatch]:
    """A section that no tuple names applies in every network."""
    for home in flow.relayed:
        waiting = {upsc for each in tuples_in(home.first.command) for upsc in each.upscs}
        for sent in home.transfers if waiting else ():
            waiting -= {upsc for each in tuples_in(sent.command) for upsc in each.upscs}
            homes = (each for each in sent.sections if each in home.first.sections)
            if early := [each for each in homes if each[1].parts and each[1].upsc in waiting]:
                expected = "the VPS URSP configuration with or before the sections that it names"
                seen = f"{call_flow.sections(upsis(early))} without it"
                yield Mismatch(expected, seen, sent.exchange)


def vplmn_specific_rule(flow: CallFlow) -> Iterator[Mismatch]:
    visited = flow.facts.visited
    for sent in flow.transfers:
        for each in tuples_in(sent.command):
            sections = upsis(named(sent, each, flow))
            is_stored = any(sections - failed_upsis(result.decoded) for result in sent.results)
            if is_stored and visited and each.networks == vps.Networks((visited,)):
                return
    expected = "a section that the UE has stored, with a tuple for the visited network alone"
    yield Mismatch(expected, "none", flow.exchanges[0] if flow.exchanges else None)
