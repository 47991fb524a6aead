"""Damaged requests and answers. An exception in any task fails a test in virtual time."""

from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st

from pcf_testbed.nfs.ue import HOME
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.json_body import respond
from tests.builders import command, complete, section, settle, visited_policy
from tests.hpcf.roaming import Roaming
from tests.shared.sbi.deliveries import POLICY, ROUTES, UPDATE
from tests.vpcf.visit import SUBSCRIBE, TRANSFER, Visit

ODD = st.sampled_from(
    [None, True, -1, 2**80, 1.5, "", "\x00", "٣", "8388608", "http://[", "x" * 3000, b"\x01\x02"]
) | st.sampled_from([[], [None], [""], [[]], {}, {"": None}, {"": {}}, {"praId": {}}])
ANSWER = POLICY | {
    "suppFeat": "1ff",
    "cause": "N1_N2_TRANSFER_INITIATED",
    "n1n2NotifySubscriptionId": "1",
    "error": {"cause": "UE_NOT_REACHABLE"},
    "errInfo": {"retryAfter": 1},
    **{name: UPDATE[name] for name in ("userLoc", "praStatuses", "plmnId", "connectState")},
}
HEADERS = st.dictionaries(
    st.sampled_from(["location", "retry-after", "content-type"]),
    st.sampled_from(["", "1", "-1", "../x", "http://[", "http://nowhere", "multipart/related"]),
)
STATUSES = st.sampled_from([200, 201, 202, 204, 303, 307, 308, 400, 404, 409, 429, 500, 599])


def mutated(draw, value):
    """One thing in it is changed. A message keeps its PTI, so that it names no open command."""
    if isinstance(value, dict) and draw(st.integers(0, 7)):
        name = draw(st.sampled_from(sorted(value)))
        others = {other: value[other] for other in value if other != name}
        return others | {name: mutated(draw, value[name])} if draw(st.integers(0, 5)) else others
    if isinstance(value, list) and draw(st.booleans()):
        return [mutated(draw, value[0])]
    if isinstance(value, bytes) and draw(st.integers(0, 3)):
        return spliced(draw, value)
    return draw(ODD)


def spliced(draw, octets):
    at = draw(st.integers(1, len(octets)))
    return octets[:at] + draw(st.binary(max_size=2)) + octets[at + draw(st.integers(0, 2)) :]


@given(st.sampled_from(ROUTES), st.data())
@in_virtual_time
async def test_a_damaged_request_gives_no_500_and_disturbs_no_delivery(target, data):
    pcf, route = target
    delivery = await pcf().begin()
    sound = delivery.routes[route]
    whole = sound.request()
    requests = [replace(sound, body=mutated(data.draw, sound.body)).request() for _ in range(3)]
    if sound.nas:
        requests.append(replace(sound, nas=spliced(data.draw, sound.nas)).request())
    if route != "create":  # A digit less could name the subscriber, and rightly end the delivery.
        requests.append(replace(whole, body=spliced(data.draw, whole.body)))

    for request in requests:
        assert (await delivery.send(request)).status < 500

    assert await delivery.finishes()


def answer_oddly(faults, name, draw):
    answer = respond(draw(STATUSES), mutated(draw, ANSWER))
    faults.answer(name, replace(answer, headers={**answer.headers, **draw(HEADERS)}))


@given(
    st.sets(
        st.sampled_from(["N24 create", "N24 update", "N15 notify", SUBSCRIBE, TRANSFER]), min_size=1
    ),
    st.data(),
)
@in_virtual_time
async def test_the_v_pcf_gets_over_damaged_answers(names, data):
    visit = await Visit.prepare(visited_policy(7))
    for name in [*sorted(names), "N24 delete", "N1N2MessageUnSubscribe"]:
        answer_oddly(visit.faults, name, data.draw)

    assert (await visit.register(command(0x80, section(1)))).status == 201
    for association in visit.home.created[-1:]:
        assert (await association.push(triggers=["LOC_CH"])).status < 500
    await settle(100)
    assert (await visit.registration.deregister()).status == 204
    await settle(100)
    visit.faults.clear()
    await visit.register(command(0x90, section(2)))

    assert visit.results[-1] == complete(0x90)
    assert 2 in visit.ue.upscs(HOME)


@given(st.data())
@in_virtual_time
async def test_the_h_pcf_gets_over_damaged_answers(data):
    roaming = await Roaming.begin(1)
    answer_oddly(roaming.faults, "N24 notify", data.draw)
    await settle(20)

    again = await roaming.visited.create()

    assert again.received[0][1:] == roaming.received[0][1:]
