"""`pcf-testbed analyze`, on files."""

import gzip
import json
import os
import re
import ssl
import struct
from contextlib import suppress
from ipaddress import IPv4Address
from pathlib import Path
from xml.etree import ElementTree

import pytest
import trustme
from click.testing import CliRunner

from pcf_testbed.cli import main
from pcf_testbed.trial.evidence import pcap
from tests.needs import needs
from tests.pcf_testbed.capture.captures import (
    ETHERNET,
    analysis_of,
    ip_packets,
    outline,
    pair,
    pcap_file,
    segments,
)
from tests.pcf_testbed.trial.other_pcfs import HidesRejects
from tests.pcf_testbed.trial.trials import trial

pytestmark = needs("tshark")

PUBLIC = os.environ.get("PCF_CAPTURES_DIR")


@pytest.fixture
def analyze(tmp_path):
    def analyze(octets, *flags):
        (file := tmp_path / "trace.pcap").write_bytes(octets)
        result = CliRunner().invoke(
            main, ["analyze", str(file), "--report", str(tmp_path / "out"), *map(str, flags)]
        )
        document = tmp_path / "out/analysis.json"
        return result, json.loads(document.read_text()) if document.exists() else None

    return analyze


def test_a_vplmn_specific_rule_is_explained_from_the_guidance_to_the_report(analyze):
    result, _ = analyze(pcap.capture(trial(None, "pair", "vplmn-specific-split")))

    output = " ".join(result.output.split())
    assert result.exit_code == 0, output
    assert "The V-PCF sent home URSP guidance 'edge' in frame" in output
    assert "UPSC 57857 (URSP rule 1, slice 2) applies only in 999-70" in output
    assert "Home reported SUCCESS_UE_POL_DEL_SP for the guidance 'edge'" in output


def listed(document):
    keys = "operation", "source", "target", "supi", "status"
    return [tuple(each[key] for key in keys) for each in document["exchanges"]]


def test_a_failure_that_breaks_no_rule_is_explained_with_its_frames(analyze):
    result, document = analyze(pair())

    assert result.exit_code == 0, result.output
    note = next(each for each in document["findings"] if "never" in each["text"])
    frames = re.fullmatch(
        r"UPSC 1 \(URSP rule 1\) never reached the UE: the AMF answered 504 UE_NOT_REACHABLE "
        r"in frame (\d+), and home was told in frame (\d+)\.",
        note["text"],
    )
    transfer, update = (
        next(e for e in document["exchanges"] if e[key] == int(frame))
        for key, frame in zip(("answer_frame", "frame"), frames.groups(), strict=True)
    )
    assert (transfer["status"], update["operation"], note["level"]) == (504, "N24 update", "note")
    assert note["text"] in result.output


def test_a_broken_shall_fails_and_mask_hides_the_supi_everywhere(analyze, tmp_path):
    run = trial(HidesRejects, "vpcf", "home-reject")

    result, document = analyze(pcap.capture(run), "--mask")

    assert result.exit_code == 1
    [finding] = [each for each in document["findings"] if each["level"] == "shall"]
    assert "a REJECT for 001-01 UPSC 2, as the UE gave" in finding["text"]
    assert f"at frame {finding['frame']} (N24 update" in result.output
    assert ElementTree.parse(tmp_path / "out/junit.xml").getroot().get("failures") == "1"
    texts = [result.output, *(file.read_text() for file in (tmp_path / "out").iterdir())]
    imsi = run.cases[0].supis[0].removeprefix("imsi-")
    assert not any(re.search(rf"{imsi}|\b{imsi[5:]}\b", text) for text in texts)


def test_mask_hides_a_file_that_is_named_for_its_subscriber(tmp_path):
    run = trial(HidesRejects, "vpcf", "home-reject")
    (file := tmp_path / "ue-001010000000001.pcap").write_bytes(pcap.capture(run)[:-5])

    result = CliRunner().invoke(main, ["analyze", str(file), "--mask", "--report", f"{file}.d"])

    texts = [result.output.rpartition("Report:")[0], *map(Path.read_text, tmp_path.glob("*.d/*"))]
    assert "file 1 is truncated" in texts[0]
    assert [text for text in texts if "001010000000001" in text] == []


def in_ipv6(packet):
    source, target = (b"\xfd" + bytes(11) + packet[at : at + 4] for at in (12, 16))
    return struct.pack(">IHBB", 6 << 28, len(packet) - 20, 6, 64) + source + target + packet[20:]


def in_vxlan_and_vlan(packet):
    inner = b"\x08" + bytes(7) + bytes(12) + b"\x86\xdd" + in_ipv6(packet)
    udp = struct.pack(">HHHH", 50_000, 4789, 8 + len(inner), 0) + inner
    ip = struct.pack(">BBHIBBH", 0x45, 0, 20 + len(udp), 0, 64, 17, 0) + bytes([10, 0, 0, 1] * 2)
    return bytes(12) + b"\x81\x00\x00\x07\x08\x00" + ip + udp


def test_ipv6_in_vxlan_in_a_vlan_gzipped_and_filtered_by_supi(analyze):
    whole = outline(analysis_of(segments(pair())))
    octets = gzip.compress(pcap_file(ip_packets(pair()), wrap=in_vxlan_and_vlan))

    _, document = analyze(octets, "--supi", whole[0][3])

    assert listed(document) == [each for each in whole if each[3] == whole[0][3]]
    assert document["parties"]["H-PCF"] == ["[fd00::c000:204]:80"]


def test_a_truncated_file_gives_what_it_holds(analyze):
    octets = pcap_file(ip_packets(pair()), 0, lambda packet: struct.pack("<I", 2) + packet)
    result, document = analyze(octets[:-5])
    assert (result.exit_code, len(listed(document))) == (
        0,
        len(outline(analysis_of(segments(pair())))),
    )
    assert "Warning: trace.pcap is truncated" in result.output


def in_tls(capture, key_log):
    """The same conversations, each inside a real TLS session."""
    authority = trustme.CA()
    ours, theirs = ssl.create_default_context(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.configure_trust(ours)
    authority.issue_cert("pcf").configure_cert(theirs)
    ours.keylog_filename = key_log
    for context in (ours, theirs):
        context.set_alpn_protocols(["h2"])
    file, senders = pcap.Capture(), {}
    for each in segments(capture):
        file.time = each.at
        if each.source + each.target not in senders:
            client, server = (
                pcap.End(IPv4Address(host), int(port) + 7)
                for host, port in (end.split(":") for end in (each.source, each.target))
            )
            tcp, up, down = (
                pcap.TcpConnection(file, client, server),
                ssl.MemoryBIO(),
                ssl.MemoryBIO(),
            )
            ends = [
                (ours.wrap_bio(down, up, server_hostname="pcf"), up, True, tcp),
                (theirs.wrap_bio(up, down, server_side=True), down, False, tcp),
            ]
            for session, written, is_client, _ in ends * 2:
                with suppress(ssl.SSLWantReadError):
                    session.do_handshake()
                tcp.send(flight := written.read(), from_client=is_client)
                written.write(flight)
            up.read(), down.read()
            senders[each.source + each.target], senders[each.target + each.source] = ends
        if each.payload:
            session, written, is_client, tcp = senders[each.source + each.target]
            session.write(each.payload)
            tcp.send(written.read(), from_client=is_client)
    return pcap_file(ip_packets(bytes(file.octets)))


def test_tls_is_read_with_a_key_log_and_named_without_one(analyze, tmp_path):
    octets = in_tls(pair(), key_log := tmp_path / "keys.log")

    result, _ = analyze(octets)
    assert (result.exit_code, result.output.count("\n")) == (3, 1)
    assert "TLS connections that were not decrypted (see --key-log)" in result.output

    _, document = analyze(octets, "--key-log", key_log)
    assert listed(document) == outline(analysis_of(segments(pair())))

    _, in_clear = analyze(pcap_file(ip_packets(pair())), "--key-log", key_log)
    assert listed(in_clear) == listed(document)


@pytest.mark.parametrize(
    ("octets", "flags", "status", "words"),
    [
        (b"Dear colleague, the trace is attached.\n" * 9, [], 2, "is not a capture"),
        (b"", [], 2, "is not a capture"),
        (pcap_file([(1, bytes(40))], wrap=ETHERNET.__add__), [], 3, "No policy traffic"),
        (b"x", ["absent.pcap"], 2, "absent.pcap does not exist"),
        (b"x", ["--name", "pcf=H-PCF"], 2, "expected IP=NAME"),
        (b"x", ["--t3501", "soon"], 2, "t3501"),
    ],
    ids=["text", "empty", "no policy", "absent", "name", "t3501"],
)
def test_bad_input_gets_one_clear_line(analyze, octets, flags, status, words):
    result, _ = analyze(octets, *flags)
    assert (result.exit_code, result.output.count("\n")) == (status, 1)
    assert words in result.output


def test_without_tshark_it_says_how_to_install_it(analyze, monkeypatch):
    monkeypatch.setenv("PATH", "")
    result, _ = analyze(pair())
    assert (result.exit_code, "apt install tshark" in result.output) == (2, True)


@pytest.mark.skipif(not PUBLIC, reason="PCF_CAPTURES_DIR does not name the public captures")
@pytest.mark.parametrize(
    ("name", "frames"),
    [
        ("open5gs-5g-roaming-lbo.pcapng", [[2284, 2287], [2559, 2560]]),
        ("open5gs-5g-roaming-hr.pcapng", [[1542, 1544], [1865, 1866]]),
        ("telekom-free5gc.pcap", [[156]]),
    ],
)
def test_public_captures_give_the_exchanges_that_wireshark_shows(analyze, name, frames):
    result, document = analyze((Path(PUBLIC) / name).read_bytes())

    found = document["exchanges"]
    assert [[hop["frame"] for hop in each["hops"] or [each]] for each in found] == frames
    answers = [("AM create", 201), ("AM delete", 204)][: len(frames)]
    assert [(each["operation"], each["status"]) for each in found] == answers
    assert (result.exit_code, document["findings"]) == (0, [])
