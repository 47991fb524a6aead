"""Runs to write evidence of: real trials in virtual time, and ones made of given exchanges."""

import json
import os
import subprocess
from datetime import UTC, datetime
from functools import cache

from pcf_testbed.trial.results import CaseResult, Run, Verdict
from pcf_testbed.trial.scenario.terms import Level, Role
from pcf_testbed.wire.exchange import POLICIES, Exchange
from pcf_testbed.wire.trace import Responded, Sent, Trace
from shared.sbi.message import Response
from tests.pcf_testbed.trial.other_pcfs import LeaksItsPti
from tests.pcf_testbed.trial.trials import trial

COLLECTION = f"http://pcf.example{POLICIES}"


@cache
def of_our_pair():
    return trial(None, "pair", "combined", "split", "unreachable")


@cache
def of_a_wrong_peer():
    return trial(LeaksItsPti, "vpcf", "relay-from-201")


def case(*pairs, verdict=Verdict.PASS, **keys):
    """Each pair is a request from the AMF, and its answer or None."""
    trace = Trace()
    for at, (request, response) in enumerate(pairs):
        exchange = Exchange("AMF", "V-PCF", request, response=response, given=response)
        trace.events += [Sent(at, exchange), Responded(at + 0.5, exchange, response)]
    defaults = {"id": "own", "title": "A title", "clause": "4.2", "level": Level.SHALL}
    return CaseResult(role=Role.VPCF, verdict=verdict, trace=trace, **(defaults | keys))


def run_of(*cases, target="http://pcf.example"):
    started = datetime(2026, 1, 1, tzinfo=UTC)
    settings = {"home PLMN": "001-01"}
    return Run(
        target=target, cases=cases, settings=settings, started=started, clock_at_start=0, seconds=1
    )


def created(identifier, body=b""):
    headers = {"location": f"{COLLECTION}/{identifier}", "content-type": "application/json"}
    return Response(201, headers, body)


def tshark(folder, *arguments):
    """With a profile of its own, so that no setting of this machine helps."""
    command = ["tshark", "-n", "-r", folder / "trace.pcap", *arguments]
    environment = {"WIRESHARK_CONFIG_DIR": str(folder), "PATH": os.environ["PATH"]}
    return subprocess.run(command, env=environment, capture_output=True, check=True).stdout.decode()


def fields(folder, *names, settings=()):
    """For each packet, the values of each field."""
    arguments = [word for name in names for word in ("-e", name)]
    packets = json.loads(tshark(folder, *settings, "-T", "json", *arguments))
    return [packet["_source"]["layers"] for packet in packets]
