"""The PTI table, from the wire alone."""

from pcf_testbed.trial.evidence.diagram import diagram
from tests.pcf_testbed.trial.evidence.runs import of_our_pair
from tests.pcf_testbed.trial.other_pcfs import ShowsAllItsPolicy
from tests.pcf_testbed.trial.trials import scenarios, trial


def table_of(role, text):
    own = scenarios(f"{{id: own, title: Own, clause: '4.2', role: {role}, {text}}}")
    return diagram(trial(None, role, among=own).cases[0].trace)["deliveries"]


def test_failure_notice_ends_a_delivery_and_the_retry_is_another():
    [unreachable] = (each for each in of_our_pair().cases if each.id == "unreachable")

    failed, retried = diagram(unreachable.trace)["deliveries"]

    assert failed["home"]["outcome"] == "failure: UE_NOT_REACHABLE"
    assert [each["outcome"] for each in failed["fragments"]] == ["did not reach the UE"]
    assert retried["home"]["outcome"] == retried["fragments"][0]["outcome"] == "COMPLETE"


def test_visited_sections_have_no_h_pti_and_a_resend_is_counted():
    steps = "[misbehave: {silent: 1}, register, wait: 3s, expect: visited policy sent]"

    [delivery] = table_of("pair", f"policy: {{visited: {{sections: [4]}}}}, steps: {steps}")

    [command] = delivery["fragments"]
    assert delivery["home"] is None
    assert (command["sections"], command["transmissions"]) == (["999-70 UPSC 4"], 2)


def test_a_section_that_was_not_relayed_is_not_shown_as_sent():
    for case, sent in (("oversize-section", [["001-01 UPSC 1, 3"]]), ("foreign-section", [])):
        [delivery] = diagram(trial(None, "vpcf", case).cases[0].trace)["deliveries"]

        *fragments, unsent = delivery["fragments"]
        assert [each["sections"] for each in fragments] == sent
        assert (unsent["transmissions"], unsent["outcome"]) == (0, "not sent to the UE")


def test_subscriber_at_home_has_no_v_pti():
    ues, steps = "ues: {a: {roaming: false}}", "[register, expect: {holds: [1]}, settle]"

    [delivery] = table_of("hpcf", f"{ues}, policy: {{home: {{sections: [1]}}}}, steps: {steps}")

    assert (delivery["home"]["outcome"], delivery["fragments"]) == ("COMPLETE", [])


def test_policy_in_the_answer_to_a_read_is_no_delivery():
    [read] = trial(ShowsAllItsPolicy, "hpcf", "read").cases

    assert read.trace.find("N24 read")[0].response_nas
    assert diagram(read.trace)["deliveries"] == []
