import pytest
from prometheus_client.parser import text_string_to_metric_families

from shared.app.metrics import MeasuredTransport, Metrics
from shared.io.stages import next_stage
from shared.sbi.message import NoAnswerError, Request


def requests(metrics):
    return {
        (sample.labels["operation"], sample.labels["status"]): sample.value
        for family in text_string_to_metric_families(metrics.text().decode())
        for sample in family.samples
        if sample.name == "pcf_requests_total"
    }


@pytest.mark.parametrize(
    ("method", "uri", "operation"),
    [
        ("POST", "http://h/edge/npcf-ue-policy-control/v1/policies", "ue_policy_create"),
        ("POST", "/npcf-ue-policy-control/v1/policies/7/update", "ue_policy_update"),
        ("POST", "/npcf-am-policy-control/v1/policies/7/update", "am_policy_update"),
        ("GET", "http://nrf/nnrf-disc/v1/nf-instances?target-nf-type=AMF", "nf_discovery"),
        ("POST", "http://amf/callbacks/7/update", "update_notify"),
        (
            "DELETE",
            "/namf-comm/v1/ue-contexts/a/n1-n2-messages/subscriptions/7",
            "n1n2_unsubscribe",
        ),
    ],
)
def test_requests_are_counted_by_operation(method, uri, operation):
    metrics = Metrics()

    metrics.count_request("out", method, uri, 204, 0.01)

    assert requests(metrics) == {(operation, "204"): 1}


def test_a_peer_cannot_make_new_series():
    metrics = Metrics()

    for number in range(600, 700):
        metrics.count_request("out", f"M{number}", f"/{number}", number, 0.01)

    assert requests(metrics) == {("other", "other"): 100}


async def test_request_without_an_answer_is_counted_too():
    class Dead:
        async def send(self, request, timeout):
            raise NoAnswerError

    metrics = Metrics()

    with pytest.raises(NoAnswerError):
        await MeasuredTransport(Dead(), metrics).send(Request("POST", "http://amf/terminate"), 1)
    await next_stage()

    assert requests(metrics) == {("terminate_notify", "no_answer"): 1}
