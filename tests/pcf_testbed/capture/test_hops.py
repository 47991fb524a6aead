"""Requests that pass proxies."""

from pcf_testbed.capture.analysis import Options, judged
from pcf_testbed.capture.reader import Reading
from pcf_testbed.wire.exchange import POLICIES, Exchange, Frame
from pcf_testbed.wire.json_body import respond, write
from shared.sbi.message import Request
from tests.pcf_testbed.capture.captures import exchanges

CREATE = {"supi": "imsi-001010000000001", "suppFeat": "0", "notificationUri": "http://v/n/1"}


def hop(frame, source, target, start, end, body=CREATE, **more):
    headers, octets = write(body)
    request = Request("POST", f"http://{target}{POLICIES}", headers | more, octets)
    response = respond(201, {"suppFeat": "0"}, location=f"http://h{POLICIES}/1")
    return Exchange(
        source, target, request, start, response=response, ended_at=end, frame=Frame(frame)
    )


def read(*hops):
    return exchanges(judged(Reading(list(hops)), ["a.pcap"], Options()))


def test_a_request_on_each_hop_is_one_exchange_with_what_the_proxy_changed():
    pcf = {"user-agent": "PCF-1"}
    first = {"3gpp-sbi-target-apiroot": "http://h", **pcf}
    second = {"via": "2.0 SEPP-a", "authorization": "Bearer a-secret-token", **pcf}
    rewritten = CREATE | {"notificationUri": "http://v.sepp/n/1"}

    [create] = read(
        hop(1, "10.0.0.1:5000", "10.0.0.2:80", 1.0, 1.4, **first),
        hop(2, "10.0.0.2:5000", "10.0.0.3:80", 1.1, 1.3, rewritten, **second),
    )

    assert (create.name, create.request.uri) == ("N24 create", f"http://h{POLICIES}")
    assert [each.target for each in create.hops] == ["SEPP 10.0.0.2:80", "H-PCF 10.0.0.3:80"]
    assert create.hops[1].changes == (
        "header 3gpp-sbi-target-apiroot was removed",
        'header via was added: "2.0 SEPP-a"',
        'header authorization was added: "Bearer [removed]"',
        'attribute notificationUri: "http://v/n/1" became "http://v.sepp/n/1"',
    )


def test_a_repeated_request_and_a_v_pcfs_own_create_are_no_hops():
    own = CREATE | {"notificationUri": "http://v/n24/1"}
    found = read(
        hop(1, "10.0.0.1:5000", "10.0.0.2:80", 1.0, 1.9, **{"user-agent": "AMF"}),
        hop(2, "10.0.0.2:5000", "10.0.0.3:80", 1.1, 1.5, own, **{"user-agent": "PCF"}),
        hop(3, "10.0.0.2:5000", "10.0.0.3:80", 1.2, 1.6, own, **{"user-agent": "PCF"}),
    )
    assert [each.name for each in found] == ["N15 create", "N24 create", "N24 create"]
