"""A capture gets the findings that a trial gets, and none for what it does not show."""

from dataclasses import replace

import pytest

from pcf_testbed.trial.call_flow import CallFlow, KnownFacts
from pcf_testbed.trial.evidence import pcap
from pcf_testbed.trial.findings import broken_rules
from shared.plmn import Plmn
from tests.pcf_testbed.capture.captures import (
    analysis_of,
    exchanges,
    findings,
    outline,
    pair,
    segments,
)
from tests.pcf_testbed.trial import other_am_pcfs
from tests.pcf_testbed.trial import other_pcfs as other
from tests.pcf_testbed.trial.trials import trial

PAIR = KnownFacts(size_limits={"V-PCF": 2000}, t3501=8)
AMF, VPCF, HPCF = (f"192.0.2.{host}:" for host in (2, 3, 4))


def between(packets, one, another):
    return [each for each in packets if {each.source[:10], each.target[:10]} == {one, another}]


@pytest.mark.parametrize(
    ("peer", "role", "case"),
    [
        (other.LeaksItsPti, "vpcf", "relay-from-201"),
        (other.NeverAggregates, "vpcf", "aggregate-rejects"),
        (other.SplitsNeedlessly, "vpcf", "no-needless-split"),
        (other.NeverSplits, "vpcf", "split"),
        (other.PassesOnVisitedRejects, "vpcf", "mixed-reject"),
        (other.HidesRejects, "vpcf", "home-reject"),
        (other.SendsItsOwnUrsp, "vpcf", "relay-from-201"),
        (other.IgnoresTheClassmark, "vpcf", "no-andsp"),
        (other.Canned, "vpcf", "create-no-features"),
        (other.ExceedsItsLimit, "hpcf", "large-policy"),
        (other.SuppliesAnotherPlmn, "hpcf", "delivery"),
        (other.OmitsTheOsId, "hpcf", "delivery"),
        (other.UsesTheUesPtis, "hpcf", "delivery"),
        (other_am_pcfs.AnswersWith204, "hpcf", "am-relocate"),
        (other_am_pcfs.AnswersWith204, "vpcf", "am-relocate"),
        (other_am_pcfs.adding(suppFeat="FFFFFFFF"), "vpcf", "am-create"),
    ],
)
@pytest.mark.parametrize("is_exported", [True, False], ids=["the trial's", "anyone's"])
def test_a_wrong_peer_gets_the_findings_of_its_trial(peer, role, case, is_exported):
    run = trial(peer, role, case)
    [result] = run.cases
    limits = {result.role.parties[0]: other.LIMIT}
    given = KnownFacts(size_limits=limits, t3501=other.T3501, home=Plmn("001", "01"))
    facts = replace(given, judged=result.role.parties, visited=Plmn("999", "70"))
    flow = CallFlow(result.trace, facts, is_am=case.startswith("am-"))
    expected = [(f.clause, f.expected, f.seen) for f in broken_rules(flow, None)]

    given = given if is_exported else replace(given, judged=facts.judged)  # As with --role.
    analysis = analysis_of(segments(pcap.capture(run), is_exported), facts=given)

    assert expected
    assert findings(analysis.run) == sorted(expected)


@pytest.mark.parametrize(
    ("peer", "role"),
    [
        (other.SuppliesAnotherPlmn, "hpcf"),
        (other.SendsItsOwnUrsp, "vpcf"),
        (other.HidesRejects, "vpcf"),
    ],
)
def test_the_imsi_shows_that_a_section_is_not_of_home_though_no_flag_names_home(peer, role):
    run = trial(peer, role, "delivery", "create-no-features", "home-reject", "foreign-section")
    packets = segments(pcap.capture(run), is_exported=True)

    told, untold = (
        sorted((clause, seen) for clause, _, seen in findings(analysis_of(packets, facts=e).run))
        for e in (replace(PAIR, home=Plmn("001", "01")), PAIR)
    )

    assert told
    assert untold == told


def test_the_kits_own_nonsense_and_faults_are_not_held_against_anyone():
    run = trial(None, "vpcf")
    analysis = analysis_of(segments(pcap.capture(run), is_exported=True), facts=PAIR)
    assert findings(analysis.run) == []
    assert len(exchanges(analysis)) == sum(len(list(case.trace)) for case in run.cases)


def test_parties_and_subscribers_are_worked_out_from_the_traffic():
    sent = [e for case in trial(None, "pair").cases for e in case.trace]
    expected = [(e.name, e.source, e.target, e.supi, e.status) for e in sent]
    assert sorted(outline(analysis_of(segments(pair())))) == sorted(expected)


def test_no_cut_and_no_lost_packet_adds_a_failure():
    run = trial(None, "pair")
    for case in run.cases:
        packets = segments(pcap.capture(replace(run, cases=(case,))))
        for at in range(len(packets)):
            for cut in (packets[at:], packets[:at], packets[:at] + packets[at + 1 :]):
                assert findings(analysis_of(cut, facts=PAIR).run) == [], (case.id, at, len(cut))


@pytest.mark.parametrize("ends", [(VPCF, HPCF), (AMF, VPCF)], ids=["N24", "N15 and Namf"])
def test_one_interface_alone_fails_nothing_and_says_what_it_lacks(ends):
    analysis = analysis_of(between(segments(pair()), *ends), facts=PAIR)

    whole = outline(analysis_of(segments(pair())))
    assert outline(analysis) == [each for each in whole if ("H-PCF" in each) == (HPCF in ends)]
    assert analysis.run.verdict == "pass"
    assert "does not show" in analysis.run.cases[0].reason


@pytest.mark.parametrize("has_amf", [True, False], ids=["with the AMF", "N24 alone"])
def test_a_filter_that_drops_homes_notifications_fails_nothing(has_amf):
    packets = segments(pair())
    to_vpcf = [e for e in between(packets, VPCF, HPCF) if f"{VPCF}80" in (e.source, e.target)]
    dropped = {*to_vpcf, *([] if has_amf else between(packets, AMF, VPCF))}

    analysis = analysis_of([each for each in packets if each not in dropped], facts=PAIR)

    assert to_vpcf
    assert findings(analysis.run) == []
    assert any("N24 in both directions" in case.reason for case in analysis.run.cases)


def test_a_capture_without_prefaces_and_first_requests_gives_the_later_exchanges():
    packets = segments(pair())
    whole = exchanges(analysis_of(packets))
    start = next(e for e in whole if e.name == "N24 update").frame.number

    late = analysis_of([each for each in packets if each.frame >= start])

    carried = [(e.frame, e.nas) for e in whole if e.frame.number >= start and e.nas]
    assert [(e.frame, e.nas) for e in exchanges(late) if e.nas] == carried
    assert late.unread["exchanges with headers that had to be inferred"]
    assert late.unread["exchanges whose subscriber is not known"]


def test_segments_that_are_cut_small_repeated_and_out_of_order_change_nothing():
    packets, mixed = segments(pair()), []
    for each in packets:
        first, second = (
            each._replace(sequence=(each.sequence + at - 99) % 2**32, payload=each.payload[at:end])
            for at, end in ((0, 30), (20, None))
        )
        mixed += [first] if each.is_syn else [second, first, second]
    assert outline(analysis_of(mixed)) == outline(analysis_of(packets))


def test_files_from_both_networks_are_merged_though_their_clocks_differ():
    packets = segments(pair())
    at_home = [each._replace(at=each.at - 40) for each in between(packets, VPCF, HPCF)]

    analysis = analysis_of(packets, at_home, facts=PAIR)

    assert outline(analysis) == outline(analysis_of(packets))
    assert analysis.warnings == ["The times of 1.pcap were moved by +40.000 s."]


def test_names_override_what_the_traffic_suggests():
    packets = between(segments(pair()), VPCF, HPCF)
    analysis = analysis_of(packets, names={"192.0.2.3": "lab AMF", "192.0.2.4": "Acme H-PCF"})
    assert outline(analysis)[0][:3] == ("N15 create", "AMF", "H-PCF")
    assert analysis.parties["Acme H-PCF"] == ["192.0.2.4:80"]
