from pcf_testbed.env.network import Network
from pcf_testbed.nfs.home import HomePcf
from pcf_testbed.nfs.visited import VisitedPcf
from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.nas import codec
from tests.pcf_testbed.stage import COMMAND, COMPLETE


def pair():
    network = Network()
    home = HomePcf(network.transport("H-PCF"), "http://home")
    visited = VisitedPcf(network.transport("V-PCF"), "http://visited", home.origin)
    network.attach("H-PCF", home.origin, home.routes)
    network.attach("V-PCF", visited.origin, visited.routes)
    return home, visited


@in_virtual_time
async def test_commands_go_out_and_results_come_home():
    home, visited = pair()
    home.answer_create(COMMAND, supported="f", n2Pc5Pol=b"\x07")
    association = await visited.create(suppFeat="1c")
    command = await association.commands.next()
    assert (association.features, association.n2_policies) == (0xC, [("n2Pc5Pol", b"\x07")])
    await association.complete(command)
    await association.reject(command, 16)
    await association.report_failure(0x80, retry_after=2)
    at_home = await home.association()
    assert [codec.encode(result).hex() for result in at_home.results] == [
        "8002",
        "800300090100f110001000016f",
    ]
    assert at_home.failures == [{"cause": "UE_NOT_REACHABLE", "ptis": [0x80], "retryAfter": 2}]


@in_virtual_time
async def test_a_provisioning_request_can_be_answered_in_the_update():
    home, visited = pair()
    association = await visited.create()
    at_home = await home.association()
    at_home.answer_next_update(bytes.fromhex("050620"))
    await association.request_policies(bytes.fromhex("05050101"))
    assert at_home.provisioning_requests[0].pti == 5
    assert association.provisioning_rejects[0].cause == 32


@in_virtual_time
async def test_wrong_octets_are_refused_by_both():
    home, visited = pair()
    association = await visited.create()
    at_home = await home.association()
    assert (await at_home.push(COMMAND[:-1])).status == 400
    assert (await association.send_result(COMMAND)).status == 400
    assert association.received == at_home.updates == []


@in_virtual_time
async def test_a_forgotten_association_gives_404_at_either_end():
    home, visited = pair()
    association = await visited.create()
    at_home = await home.association()
    at_home.forget()
    association.forget()
    assert (await association.send_result(COMPLETE)).status == 404
    assert (await at_home.push(COMMAND)).status == 404


@in_virtual_time
async def test_an_answer_can_be_scripted_for_one_supi():
    home, visited = pair()
    home.answer_create(supi="imsi-001010000000002", status=400, cause="USER_UNKNOWN")
    assert (await visited.create("imsi-001010000000002")).created.status == 400
    assert (await visited.create()).created.status == 201
