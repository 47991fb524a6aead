"""Both sides of fairness: what conforms passes, and each defect fails its case."""

import re

import pytest

from pcf_testbed.trial.results import Verdict
from pcf_testbed.wire.json_body import respond
from pcf_testbed.wire.openapi import OpenApi
from shared.sbi.message import Response
from tests.needs import OPENAPI_DIR, needs_openapi
from tests.pcf_testbed.trial import other_pcfs as other
from tests.pcf_testbed.trial.trials import CATALOGUE, having, scenarios, told, trial

STRANGER = "imsi-999990000000001"


def test_our_own_services_pass_every_case():
    result = trial()
    assert result.count(Verdict.PASS) == len(result.cases), told(result)
    assert result.roles == ("vpcf", "hpcf", "pair")


@pytest.mark.parametrize(
    "keys",
    [
        {"size_limit": 250, "t3501": 8, "home": "262-015", "visited": "310-410"},
        {"supis": ["imsi-001010000000042"], "size_limit": 30_000},
    ],
)
def test_they_pass_with_other_networks_limits_and_a_single_supi(keys):
    result = trial(**keys)
    assert having(result, "fail") == having(result, "inconclusive") == set(), told(result)
    assert having(result, "not applicable") <= {"create-two", "am-create-two"}, told(result)


def test_the_catalogue_covers_each_relay_rule_and_each_operation():
    words = " ".join(f"{each.title} {each.clause}" for each in CATALOGUE)
    assert set(re.findall(r"\bR(\d+)\b", words)) == {str(rule) for rule in range(1, 17)}
    assert {"4.2.2.1", "4.2.3.1", "4.2.3.3", "4.2.4.2", "4.2.4.3", "4.2.5"} <= set(words.split())


@pytest.mark.parametrize("peer", [other.OtherVpcf, other.CombiningVpcf, other.BareVpcf])
def test_a_vpcf_that_chooses_differently_passes(peer):
    result = trial(peer, "vpcf", unknown_supi=STRANGER)
    assert result.verdict == "pass", told(result)
    assert having(result, "fail") == {"ptis-rest"}, told(result)  # A "should", which it breaks.
    relay = {"split", "aggregate-rejects", "new-pti", "failure-504"}
    assert relay <= having(result, "pass")
    ours = {"fewest-fragments", "failed-instruction-order", "unknown-contents", "request-keeps-pti"}
    assert ours <= having(result, "not applicable")
    assert ("combines" in having(result, "pass")) == (peer is other.CombiningVpcf)


def test_a_vpcf_with_the_same_callback_uris_for_all_ues_passes():
    cases = {"relay-from-201", "split", "failure-after-paging", "home-terminates", "idle-ue"}
    result = trial(other.SharingVpcf, "vpcf", *cases, "notification-before-201")
    assert (result.verdict, having(result, "pass")) == ("pass", cases), told(result)


def test_policy_in_the_answer_to_a_read_is_no_transmission():
    result = trial(other.ShowsAllItsPolicy, "hpcf", "read", "large-policy")
    assert having(result, "pass") == {"read", "large-policy"}, told(result)


@pytest.mark.parametrize("service", ["UE policy", "AM policy"])
def test_a_create_without_a_supi_is_judged_in_its_case(service):
    create = "AM create" if service == "AM policy" else "create"
    own = scenarios(f"""
        id: no-supi
        title: A create without a SUPI gets 400
        role: [vpcf, hpcf]
        service: {service}
        steps:
          - register: {{json: {{supi: null}}, may_fail: true}}
          - expect: {{message: {create}, status: 400}}
    """)
    result = trial(among=own)
    assert result.count(Verdict.PASS) == 2, told(result)


def test_an_hpcf_that_chooses_differently_passes():
    result = trial(other.OtherHpcf, "hpcf", unknown_supi=STRANGER)
    assert result.verdict == "pass", told(result)
    assert having(result, "fail") == having(result, "inconclusive") == set(), told(result)
    assert {"delivery", "resend", "resend-whole", "failure-stops-timer"} <= having(result, "pass")
    assert {"policy-change", "terminate", "at-home", "five-transmissions"} <= having(
        result, "not applicable"
    )


@pytest.mark.parametrize(
    ("peer", "case", "words"),
    [
        (other.LeaksItsPti, "relay-from-201", "which is the V-PCF's own"),
        (other.KeepsHomesPti, "new-pti", "home's: 0xE7, 0x93, 0xB5"),
        (other.NeverAggregates, "split", "no result before the UE has answered for 001-01 UPSC"),
        (other.NeverAggregates, "aggregate-rejects", "one result for all fragments"),
        (other.SplitsNeedlessly, "no-needless-split", "3 commands"),
        (other.NeverSplits, "split", "2529 octets"),
        (other.PassesOnVisitedRejects, "visited-reject", "nothing about 999-70 UPSC 70"),
        (other.PassesOnVisitedRejects, "mixed-reject", "nothing about 999-70 UPSC 70"),
        (other.HidesRejects, "home-reject", "a REJECT for 001-01 UPSC 2, as the UE gave"),
        (other.DropsTheFailureNotice, "failure-504", "uePolTransFailNotif for PTI 0xC1"),
        (other.DropsTheFailureNotice, "failure-after-paging", "uePolTransFailNotif"),
        (other.ResendsForHome, "home-resends-first", "went 2 times"),
        (other.SendsItsOwnUrsp, "relay-from-201", "URSP in 999-70 UPSC 70"),
        (other.IgnoresTheClassmark, "no-andsp", "ANDSP in 999-70 UPSC 70"),
        (other.KeepsHomesAssociation, "home-delete", "N24 delete"),
        (other.Canned, "create-two", "for two"),
        (other.Canned, "create-no-features", 'beyond the offer of "0"'),
        (other.Canned, "delete", "answered 200"),
    ],
)
def test_a_wrong_vpcf_fails_the_case_about_its_defect(peer, case, words):
    result = trial(peer, "vpcf", case)
    assert (result.verdict, having(result, "fail")) == ("fail", {case})
    assert words in told(result)
    [failed] = result.cases
    assert all(finding.exchange in list(failed.trace) for finding in failed.findings)


@pytest.mark.parametrize(
    ("peer", "case", "words"),
    [
        (other.IgnoresTheFailureNotice, "failure-stops-timer", "T3501 stopped by the N24 update"),
        (other.IgnoresComplete, "complete-stops-timer", "T3501 stopped by the N24 update"),
        (other.ResendsOnlyAPart, "resend-whole", "001-01 UPSC 901 in the resend too"),
        (other.ExceedsItsLimit, "large-policy", "1813 octets"),
        (other.SuppliesAnotherPlmn, "delivery", "only sections of 001-01"),
        (other.OmitsTheOsId, "delivery", '"OS App Id" in 001-01 UPSC 900'),
        (other.UsesTheUesPtis, "delivery", "0x10"),
        (other.Canned, "create-incomplete", "answered 201"),
    ],
)
def test_a_wrong_hpcf_fails_the_case_about_its_defect(peer, case, words):
    result = trial(peer, "hpcf", case)
    assert (result.verdict, having(result, "fail")) == ("fail", {case})
    assert words in told(result)


def test_a_defect_fails_no_case_that_it_does_not_touch():
    result = trial(other.DropsTheFailureNotice, "vpcf")
    broken = {case.id for case in result.cases if case.fails_run}
    assert broken == {"failure-504", "failure-409", "failure-after-paging"}


def test_a_broken_should_fails_its_case_but_not_the_run():
    result = trial(other.NeverResends, "hpcf")
    assert (result.verdict, having(result, "fail")) == ("pass", {"resend", "resend-rejected"})


def test_our_conventions_bind_a_target_only_on_request():
    result = trial(other.OtherVpcf, "vpcf", "fewest-fragments", "create", conventions=True)
    assert (result.verdict, having(result, "fail")) == ("pass", {"fewest-fragments"})


@pytest.mark.parametrize(
    ("peer", "role", "keys", "words"),
    [
        (other.HasNoPolicy, "hpcf", {}, "has the H-PCF policy for this SUPI?"),
        (other.OtherHpcf, "hpcf", {"home": "262-01"}, "got 400 USER_UNKNOWN"),
        (other.CallsAnotherAmf, "vpcf", {}, "has not called the AMF at http://kit-1"),
    ],
)
def test_a_peer_that_is_configured_wrongly_neither_passes_nor_fails(peer, role, keys, words):
    result = trial(peer, role, **keys)
    assert result.verdict == "inconclusive", told(result)
    assert words in told(result)


def test_a_server_that_is_no_pcf_fails_nothing():
    class Stranger(other.Producer):
        routes = ()

    assert trial(Stranger, "hpcf", unknown_supi=STRANGER).verdict == "inconclusive"


def test_a_run_without_an_applicable_case_is_no_pass():
    assert trial(other.OtherHpcf, "hpcf", "terminate").verdict == "inconclusive"


def test_a_success_with_the_wrong_status_fails():
    class Terse(other.OtherHpcf):
        async def on_update(self, call):
            await super().on_update(call)
            return Response(204)

    assert "200 for a successful N24 update" in told(trial(Terse, "hpcf", "relocate"))


def test_a_peers_text_stays_text():
    class Loud(other.OtherHpcf):
        async def on_create(self, call):
            return respond(403, {"cause": "\x1b[2J\nVerdict: pass"})

    assert "\\x1b[2J\\nVerdict: pass" in told(trial(Loud, "hpcf", "create"))


@needs_openapi
def test_a_body_that_breaks_the_schema_fails_but_the_kits_own_nonsense_does_not():
    class EmptyTriggers(other.OtherHpcf):
        async def on_read(self, call):
            return respond(200, {"suppFeat": "0", "triggers": []})

    cases = "read", "create-incomplete"
    assert trial(EmptyTriggers, "hpcf", *cases).verdict == "pass"
    result = trial(EmptyTriggers, "hpcf", *cases, openapi=OpenApi(OPENAPI_DIR / "Rel-18"))
    assert having(result, "fail") == {"read"}
    assert "N24 read 200 response: /triggers" in told(result)
