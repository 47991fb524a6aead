import re

from pcf_testbed.nfs.home import HomePcf
from pcf_testbed.nfs.visited import VisitedPcf
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.exchange import POLICIES, Exchange
from pcf_testbed.wire.json_body import NAS, post
from pcf_testbed.wire.ladder import ladder
from pcf_testbed.wire.trace import Responded, Sent, Trace
from pcf_testbed.wire.tracker import Tracker
from shared.nas import codec
from shared.nas.codec import encode
from shared.nas.messages import Instruction, ManageUePolicyCommand, Part, Sublist
from shared.sbi.message import Response
from shared.sbi.multipart import BodyPart
from tests.pcf_testbed.stage import HOME, MESSAGES, Stage


def command(pti, *upscs):
    instructions = tuple(Instruction(upsc, (Part(1, b"\x00"),)) for upsc in upscs)
    return ManageUePolicyCommand(pti, (Sublist(HOME, instructions),))


async def split_delivery():
    """The test plays a V-PCF that cuts home's command in two."""
    stage = Stage()
    home = HomePcf(stage.network.transport("H-PCF"), "http://home")
    stage.network.attach("H-PCF", home.origin, home.routes)
    home.answer_create(command(0x80, 1, 2))
    stage.ue.reject(HOME, 2)
    await stage.register()
    n24 = await VisitedPcf(stage.pcf.transport, "http://pcf", home.origin).create()
    for fragment in (command(0xA0, 1), command(0xA1, 2)):
        await stage.transfer(codec.encode(fragment))
    await stage.uplinks.wait_for(2)
    await n24.reject(n24.commands[0], 2)
    return stage


@in_virtual_time
async def test_the_ladder_ties_each_v_pti_to_its_h_pti():
    text = ladder((await split_delivery()).trace)
    assert text.split()[:5] == ["time/s", "UE", "AMF", "V-PCF", "H-PCF"]
    assert "V-PTI 0xA1 (H-PTI 0x80)" in text
    assert "for V-PTI 0xA0, 0xA1" in text
    assert "001-01 UPSC 2 (order 1)" in text
    assert "001-01 UPSC 2 (order 2)" in text
    assert max(map(len, text.splitlines())) <= 100


@in_virtual_time
async def test_a_peers_text_stays_text():
    stage = Stage()
    await stage.register()
    await stage.association.terminate("\x1b[2J\nforged \u202e" + "x" * 5000)
    await stage.transfer(b"\x80")
    text = ladder(stage.trace)
    assert "\\x1b[2J\\nforged" in text
    assert all(row.isascii() and row.isprintable() and len(row) <= 100 for row in text.split("\n"))


@in_virtual_time
async def test_callbacks_are_attributed_to_their_ue():
    stage = await split_delivery()
    assert {exchange.supi for exchange in stage.trace} == {stage.ue.supi}
    assert ladder(stage.trace, "imsi-001010000000002") == "Nothing was exchanged."


def test_equal_sections_under_two_h_ptis_are_tied_in_order_and_a_resend_keeps_its_tie():
    tracker = Tracker()
    for pti in (0x80, 0x81):
        notify = post("http://vpcf/1/update", {"uePolicy": command(pti, 1)})
        tracker.add(Exchange("H-PCF", "V-PCF", notify), notify, 0)
    container = {"n1MessageContainer": {"n1MessageContent": {"contentId": "n1"}}}
    for sent in (command(0xA0, 1), command(0xA1, 1), command(0xA0, 1), command(0xA2, 9)):
        transfer = post(f"http://amf{MESSAGES}", container, [BodyPart("n1", NAS, encode(sent))])
        tracker.add(Exchange("V-PCF", "AMF", transfer), transfer, 0)
    assert [each.home and each.home.pti for each in tracker.transfers] == [0x80, 0x81, 0x80, None]


def test_an_answer_stands_where_it_was_given():
    create = Exchange("AMF", "V-PCF", post(f"http://pcf{POLICIES}", {}), given_at=2.0)
    subscribe = Exchange("V-PCF", "AMF", post(f"http://amf{MESSAGES}/subscriptions", {}))
    create.response = create.given = Response(201)
    trace = Trace()
    trace.events = [Sent(1.0, create), Sent(2.0, subscribe), Responded(3.0, create, create.given)]
    rows = ladder(trace).splitlines()[1:]
    assert [" ".join(re.findall(r"\w[\w.]+", row)) for row in rows] == [
        "0.000 N15 create",
        "1.000 201 create",
        "1.000 N1N2MessageSubscribe",
    ]


@in_virtual_time
async def test_long_names_stay_whole_and_a_brief_ladder_folds_plain_answers():
    stage = await split_delivery()
    await stage.amf.registrations[stage.ue.supi].become_unreachable(paged=True)
    await stage.transfer()
    await stage.association.terminate("TEMPORARY_REJECT_REGISTRATION_ONGOING")
    await stage.failures.wait_for(1)
    full, brief = ladder(stage.trace), ladder(stage.trace, brief=True)
    assert " TransferFailureNotification " in full
    assert "TEMPORARY_REJECT_REGISTRATION_ONGOING" in full
    assert "200 Transfer" in full and "200 Transfer" not in brief
    assert "N1N2MessageTransfer (200)" in brief and "202 Transfer" in brief
