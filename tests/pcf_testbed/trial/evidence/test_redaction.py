"""What may not leave the house is in none of the three files."""

import base64
import gzip
import json
import re
from dataclasses import replace
from hashlib import blake2b

import pytest

from pcf_testbed.nfs.ue import HOME
from pcf_testbed.trial import evidence
from pcf_testbed.trial.evidence.redaction import redacted
from pcf_testbed.trial.results import TrialFinding, Verdict
from pcf_testbed.trial.scenario.terms import Level
from pcf_testbed.wire.json_body import post, respond
from shared.nas import codec
from shared.nas.messages import Instruction, ManageUePolicyCommand, Part, Sublist
from shared.sbi.message import Request, Response
from tests.needs import needs
from tests.pcf_testbed.trial.evidence.runs import (
    COLLECTION,
    case,
    created,
    of_our_pair,
    run_of,
    tshark,
)

SUPI = "imsi-001017654321098"
DIGEST = blake2b(SUPI.encode(), digest_size=12).hexdigest()


def as_read(run, folder, **options):
    """The capture's headers are compressed, so Wireshark reads it for us."""
    evidence.write(run, folder, **options)
    texts = [(folder / name).read_text() for name in ("report.html", "junit.xml")]
    return [*texts, tshark(folder, "-V") + (folder / "trace.pcap").read_text("latin-1")]


def masked(*pairs, **keys):
    [shown] = redacted(run_of(case(*pairs, supis=(SUPI,), **keys)), mask=True).cases
    return shown


def failing(seen):
    return {
        "verdict": Verdict.FAIL,
        "findings": (TrialFinding("4.2", Level.SHALL, "better", seen),),
    }


@needs("tshark")
def test_masked_files_hide_supis_and_our_identifiers_under_the_same_aliases(tmp_path):
    run = of_our_pair()
    first = run.cases[0]
    [create] = first.trace.find("N15 create")
    wrong = replace(first, **failing(f"{create.supi} at {create.response.headers['location']}"))
    run = replace(run, cases=(wrong, *run.cases[1:]))
    supis = [supi for each in run.cases for supi in each.supis]
    digests = [blake2b(supi.encode(), digest_size=12).hexdigest() for supi in supis]

    for text in as_read(run, tmp_path / "open"):
        assert supis[0] in text
        assert digests[0] in text
    hidden = as_read(run, tmp_path / "masked", mask=True)

    aliases = re.search(r"(imsi-00101x+\d+) at \S+/(masked-\d+)", hidden[1]).groups()
    for text in hidden:
        assert not [each for each in supis if each[5:] in text]
        assert not [each for each in digests if each[:8] in text]
        assert f"/policies/{aliases[1]}" in text
    assert f"/ue-contexts/{aliases[0]}/" in hidden[0]
    assert f"/ue-contexts/{aliases[0]}/" in hidden[2]


@needs("tshark")
def test_bearer_token_is_in_no_file_even_unmasked_and_quoted_by_the_peer(tmp_path):
    token, jwt = "opaque-t0ken-value", "eyJhbGciOiJFUzI1NiJ9.eyJzdWIiOiJ4In0.c2ln"
    request = Request("GET", f"{COLLECTION}/1", {"authorization": f"Bearer {token}"})
    answer = respond(401, {"detail": f"bad token {token}, not {jwt}", "access_token": "granted1"})

    texts = as_read(run_of(case((request, answer), **failing(token))), tmp_path)

    for text in texts:
        assert not [each for each in (token, jwt[:12], "granted1") if each in text]
        assert "[removed]" in text


@pytest.mark.parametrize(
    ("name", "identity", "quoted"),
    [
        ("supi", SUPI, "7654321098"),
        ("supi", "nai-alice@example.org", "nai-alice%40example.org"),
        ("gpsi", "msisdn-491701234567", "+491701234567"),
        ("gpsi", "extid-alice@example.org", "alice@example.org"),
        ("pei", "imeisv-3569380356438091", "3569380356438091"),
        ("pei", "mac-02-00-5e-10-00-0a", "02-00-5e-10-00-0a"),
        ("pei", "a form of its own", "a form of its own"),
        ("servedMsisdn", "491701234567", "+491701234567"),
        ("ue_imei", "356938035643809", "356938035643809"),
        ("note", "impu-tel:+491701234567", "tel:+491701234567"),
    ],
)
def test_identity_is_hidden_in_each_form_in_uris_headers_and_bodies(name, identity, quoted):
    later = Request("GET", f"{COLLECTION}/1?ue={quoted}", {"3gpp-sbi-correlation-info": identity})
    pairs = (post(COLLECTION, {name: identity}), None), (later, respond(404, {"detail": quoted}))

    first, second = masked(*pairs).trace

    alias = first.json[name]
    assert len(alias) == len(identity)
    assert second.request.headers == {"3gpp-sbi-correlation-info": alias}
    assert quoted not in f"{alias} {second.request.uri} {second.response.body}"


def test_imsi_is_hidden_inside_a_longer_number():
    digits = SUPI.removeprefix("imsi-")
    answer = respond(404, {"detail": f"IMSI%20{digits}"}, **{"x-trace": f"{digits}1767225600"})

    [create] = masked((post(COLLECTION, {"supi": SUPI}), answer)).trace

    alias = create.json["supi"].removeprefix("imsi-")
    assert create.response.headers["x-trace"] == f"{alias}1767225600"
    assert create.response_json == {"detail": f"IMSI%20{alias}"}


def test_identity_that_a_peer_writes_as_a_number_is_hidden():
    [create] = masked((post(COLLECTION, {}), respond(200, {"msisdn": 491701234567}))).trace

    assert b"1234567" not in create.response.body


def test_compressed_body_is_left_out_only_when_masking():
    answer = Response(400, {"content-encoding": "gzip"}, gzip.compress(SUPI.encode()))
    pair = post(COLLECTION, {"supi": SUPI}), answer

    [hidden] = masked(pair).trace
    [shown] = redacted(run_of(case(pair)), mask=False).cases[0].trace

    assert (hidden.response.body, shown.response.body) == (b"", answer.body)


def test_identity_behind_json_escapes_or_base64_is_hidden_and_the_nas_stays_whole():
    part = Part(3, b"for " + SUPI.encode())
    command = ManageUePolicyCommand(0x80, (Sublist(HOME, (Instruction(1, (part,)),)),))
    escaped = "".join(f"\\u{ord(each):04x}" for each in SUPI)
    policy = base64.b64encode(codec.encode(command)).decode()
    body = f'{{"note": "{escaped}", "uePolicy": "{policy}"}}'.encode()

    [create] = masked((post(COLLECTION, {"supi": SUPI}), created("1", body))).trace

    alias = create.json["supi"]
    assert alias.startswith("imsi-00101xxx")
    assert create.response_json["note"] == alias
    [section] = create.response_message.sublists[0].instructions
    assert section.parts == (Part(3, b"for " + alias.encode()),)


@pytest.mark.parametrize("identifier", ["aWLzaSvwMDEwMTcx", "OnlyLettersHere", f"{DIGEST}00ff"])
def test_a_peers_identifier_is_hidden_and_still_ties_its_requests(identifier):
    update = post(f"{COLLECTION}/{identifier}/update", {"correlation": identifier})

    create, update = masked(
        (post(COLLECTION, {"supi": SUPI}), created(identifier)), (update, Response(200))
    ).trace

    location = create.response.headers["location"]
    assert re.fullmatch(rf"{COLLECTION}/masked-\d+", location)
    assert (update.name, update.request.uri) == ("N15 update", f"{location}/update")
    assert update.json == {"correlation": location.rpartition("/")[2]}


def test_quotation_that_was_cut_short_gives_nothing_away():
    [finding] = masked(**failing(f"{SUPI[:17]} and /policies/{DIGEST[:14]}")).findings

    assert re.fullmatch(r"imsi-00101x+\d and /policies/masked-\d", finding.seen)


def test_message_with_nothing_to_hide_keeps_its_octets():
    body = b'{ "b" :1.50,\n"a":"\\u00e9", "count": 176543210980 }'
    request = Request("POST", COLLECTION, {"content-type": "application/json"}, body)

    [exchange] = masked((request, Response(500, {}, b"\xff\x00"))).trace

    assert (exchange.request, exchange.response.body) == (request, b"\xff\x00")


def test_content_length_follows_the_masked_body():
    body = json.dumps({"resourceUri": f"{COLLECTION}/{DIGEST}"}).encode()
    request = Request("POST", "http://amf/update", {"content-length": str(len(body))}, body)

    [exchange] = masked((request, None)).trace

    assert len(body) > len(exchange.request.body) == int(exchange.request.headers["content-length"])
