"""Wireshark, with no settings at all, is the judge of the capture."""

from dataclasses import replace

from pcf_testbed.trial import evidence
from pcf_testbed.wire.json_body import post
from pcf_testbed.wire.trace import OverTheAir
from shared.sbi.message import Request, Response
from tests.needs import needs
from tests.pcf_testbed.trial.evidence.runs import COLLECTION, case, fields, of_our_pair, run_of

pytestmark = needs("tshark")

CHECKSUMS = ("-o", "ip.check_checksum:TRUE", "-o", "tcp.check_checksum:TRUE")
WARNING = 0x600000


def values(packets, name):
    return [value for packet in packets for value in packet.get(name, ())]


def test_wireshark_reads_every_exchange_as_http2_json_and_nas(tmp_path):
    run = of_our_pair()
    evidence.write(run, tmp_path)
    path, status, pti = "http2.headers.path", "http2.headers.status", "nas_5gs.proc_trans_id"
    others = ("json.key", "_ws.expert.severity", "frame.time_epoch", "ip.src")

    packets = fields(tmp_path, path, status, pti, *others, settings=CHECKSUMS)

    exchanges = [exchange for each in run.cases for exchange in each.trace]
    assert sorted(values(packets, path)) == sorted(each.path for each in exchanges)
    assert sorted(values(packets, status)) == sorted(str(each.status) for each in exchanges)
    assert values(packets, "json.key").count("uePolDelResult") == sum(
        "uePolDelResult" in each.json for each in exchanges
    )
    in_parts = [each.nas[0] for each in exchanges if each.body.parts]
    on_air = [e.nas[0] for c in run.cases for e in c.trace.events if isinstance(e, OverTheAir)]
    for found, sent in (
        ([p for p in packets if "ip.src" in p and path in p], in_parts),
        ([p for p in packets if path not in p and status not in p], on_air),
    ):
        assert sent
        assert sorted(map(int, values(found, pti))) == sorted(sent)
    assert max(map(int, values(packets, "_ws.expert.severity"))) < WARNING
    times = [float(each) for each in values(packets, "frame.time_epoch")]
    assert times == sorted(times)
    assert 0 <= times[0] - run.started.timestamp() + 1e-6 <= run.seconds


def test_large_messages_interim_answers_and_silence_are_framed_rightly(tmp_path):
    large = post(COLLECTION, {"filler": "x" * 200_000, "last": 1})
    large = replace(large, headers={**large.headers, "x-long": "~" * 20_000})
    made = case((large, Response(204)), (Request("GET", f"{COLLECTION}/1?a=b"), None))
    made.trace.events.insert(1, replace(made.trace.events[1], at=0.1, response=Response(102)))
    evidence.write(run_of(made), tmp_path)
    names = ("http2.headers.path", "http2.headers.status", "http2.rst_stream.error", "json.key")

    packets = fields(tmp_path, *names, "_ws.expert.severity", settings=CHECKSUMS)

    paths, statuses, resets, keys = (values(packets, name) for name in names)
    assert paths[-1].endswith("/policies/1?a=b")
    assert (statuses, resets, keys) == (["102", "204"], ["8"], ["filler", "last"])
    assert max(map(int, values(packets, "_ws.expert.severity"))) < WARNING
