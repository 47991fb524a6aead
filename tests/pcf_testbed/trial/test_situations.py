"""A case passes only if its situation has come about, and says in plain words what was seen."""

import pytest

from pcf_testbed.wire.json_body import respond
from shared.nas.messages import Instruction
from tests.pcf_testbed.trial import other_pcfs as other
from tests.pcf_testbed.trial.trials import having, scenarios, told, trial


@pytest.mark.parametrize(
    ("peer", "role", "case", "words"),
    [
        (other.OtherHpcf, "hpcf", "large-policy", "more policy than the 1391 octets"),
        (other.OtherHpcf, "hpcf", "no-andsp", "ANDSP of the PCF's own"),
        (other.BareVpcf, "vpcf", "no-andsp", "ANDSP of the PCF's own"),
        (other.BareVpcf, "vpcf", "no-needless-split", "a section of the V-PCF's own"),
        (other.OtherVpcf, "vpcf", "mixed-reject", "home's sections and visited ones"),
        (other.OtherVpcf, "vpcf", "aggregate-any-order", "one at a time"),
    ],
)
def test_a_case_whose_situation_is_absent_does_not_pass(peer, role, case, words):
    result = trial(peer, role, case)
    assert having(result, "not applicable") == {case}, told(result)
    assert words in told(result)


def test_an_hpcf_that_withholds_the_andsp_that_it_has_passes():
    class HasAndsp(other.OtherHpcf):
        async def supply(self, ue):
            parts = (other.WLANSP,) if ue.andsp else self.PARTS
            await self.deliver(ue, [Instruction(900, parts)])

    assert having(trial(HasAndsp, "hpcf", "no-andsp"), "pass") == {"no-andsp"}


def test_a_pcf_without_the_service_gets_one_line_with_its_error_title():
    class LikeOpen5gs(other.OtherVpcf):
        async def on_create(self, call):
            return respond(400, {"title": "cannot parse HTTP message", "status": 400})

    probe = respond(400, {"title": "Invalid API name", "status": 400})
    result = trial(LikeOpen5gs, "vpcf", probe=probe, unknown_supi="imsi-999990000000001")
    reasons = {case.reason for case in result.cases if not case.id.startswith("am-")}
    assert reasons == {'the PCF has no UE policy service (400 "Invalid API name")'}
    assert result.verdict == "inconclusive"
    assert " cases, such as vpcf/create, vpcf/create-two\n" in told(result)


def test_a_boolean_is_sent_and_shown_as_one_and_an_absent_attribute_as_absent():
    own = scenarios("""
        id: flags
        title: Booleans
        role: hpcf
        steps:
          - register: {json: {vendorFlag: true}}
          - expect: {message: create, answer: {vendorFlag: true}}
    """)
    result = trial(other.OtherHpcf, "hpcf", among=own)
    assert result.cases[0].trace.find("create")[0].json["vendorFlag"] is True
    assert "expected: create, answered {vendorFlag: true}" in told(result)
    assert "answered 201 with no vendorFlag" in told(result)
