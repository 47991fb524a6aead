"""Requests that pass proxies."""

import re
from base64 import b64encode

from pcf_testbed.capture.analysis import Options, judged
from pcf_testbed.capture.output import Output
from pcf_testbed.capture.reader import Reading
from pcf_testbed.wire.exchange import POLICIES, Exchange, Frame
from pcf_testbed.wire.json_body import NAS, respond, write
from shared.sbi.message import Request
from shared.sbi.multipart import BodyPart
from tests.pcf_testbed.capture.captures import exchanges

CREATE = {"supi": "imsi-001010000000001", "suppFeat": "0", "notificationUri": "http://v/n/1"}
TO_PROXY = {"3gpp-sbi-target-apiroot": "http://h"}


def hop(frame, source, target, start, end, body=CREATE, **more):
    headers, octets = write(body)
    request = Request("POST", f"http://{target}{POLICIES}", headers | more, octets)
    response = respond(201, {"suppFeat": "0"}, location=f"http://h{POLICIES}/1")
    return Exchange(
        source, target, request, start, response=response, ended_at=end, frame=Frame(frame)
    )


def analysis_of_hops(*hops):
    return judged(Reading(list(hops)), ["a.pcap"], Options())


def read(*hops):
    return exchanges(analysis_of_hops(*hops))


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


def command(pti):
    return bytes([pti]) + bytes.fromhex("010009000700f11000020010")


def transfer(frame, source, target, start, end, nas, **more):
    container = {"n1MessageClass": "UPDP", "n1MessageContent": {"contentId": "n1"}}
    headers, octets = write({"n1MessageContainer": container}, [BodyPart("n1", NAS, nas)])
    path = f"/namf-comm/v1/ue-contexts/{CREATE['supi']}/n1-n2-messages"
    request = Request("POST", f"http://{target}{path}", headers | more, octets)
    response = respond(200, {"cause": "N1_N2_TRANSFER_INITIATED"})
    return Exchange(
        source, target, request, start, response=response, ended_at=end, frame=Frame(frame)
    )


def test_a_proxy_that_alters_nas_is_a_hop_with_a_change_and_a_note():
    analysis = analysis_of_hops(
        transfer(1, "10.0.0.1:5000", "10.0.0.2:80", 1.0, 1.9, command(0x80), **TO_PROXY),
        transfer(2, "10.0.0.1:5000", "10.0.0.2:80", 1.1, 1.9, command(0x81), **TO_PROXY),
        transfer(3, "10.0.0.2:5000", "10.0.0.3:80", 1.2, 1.8, command(0x91)),
        transfer(4, "10.0.0.2:5000", "10.0.0.3:80", 1.3, 1.8, command(0x80)),
    )

    intact, altered = exchanges(analysis)
    assert [[each.frame.number for each in e.hops] for e in (intact, altered)] == [[1, 4], [2, 3]]
    assert altered.hops[1].changes[-1] == (
        "UE policy message: COMMAND under PTI 0x81 for 001-01 UPSC 16 (13 octets)"
        " became COMMAND under PTI 0x91 for 001-01 UPSC 16 (13 octets)"
    )
    [note] = analysis.run.cases[0].notes
    assert "SCP 10.0.0.2:80 altered" in note.text


def test_different_requests_to_two_proxies_are_no_hops():
    found = read(
        transfer(1, "10.0.0.1:5000", "10.0.0.2:80", 1.0, 1.9, command(0x80), **TO_PROXY),
        transfer(2, "10.0.0.1:5001", "10.0.0.3:80", 1.1, 1.8, command(0x81), **TO_PROXY),
    )
    assert len(found) == 2


def test_home_is_not_blamed_for_policy_that_a_proxy_has_damaged():
    hops = (
        hop(1, "10.0.0.1:5000", "10.0.0.2:80", 1.0, 1.4, **TO_PROXY),
        hop(2, "10.0.0.2:5000", "10.0.0.3:80", 1.1, 1.3),
    )
    for each, nas in zip(hops, (command(0x80)[:-1], command(0x80)), strict=True):
        body = {"suppFeat": "0", "uePolicy": b64encode(nas).decode()}
        each.response = respond(201, body, location=f"http://h{POLICIES}/1")

    [case] = analysis_of_hops(*hops).run.cases

    assert (case.findings, len(case.notes)) == ((), 1)


def test_mask_hides_identities_that_only_a_later_hop_has(tmp_path):
    more = CREATE | {"vendor": {"servedMsisdn": "491701234567"}}
    analysis = analysis_of_hops(
        hop(1, "10.0.0.1:5000", "10.0.0.2:80", 1.0, 1.4, **TO_PROXY),
        hop(2, "10.0.0.2:5000", "10.0.0.3:80", 1.1, 1.3, more, **{"x-imei": "356938035643809"}),
    )

    Output(analysis, mask=True).write(tmp_path)

    written = "".join(each.read_text() for each in tmp_path.iterdir())
    assert "x-imei was added" in written
    assert re.findall("491701234567|356938035643809", written) == []
