import asyncio

from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.app.logs import MAX_KINDS, Repeats
from shared.step.step import Note


def failure(number, amf="http://amf", **fields):
    supi = f"imsi-00101{number:010}"
    about = {"supi": supi, "association": f"{number:048x}", "uri": f"{amf}/ue-contexts/{supi}"}
    return Note("error_response", True, about | {"status": 404, "detail": f"No {supi}"} | fields)


@in_virtual_time
async def test_failure_of_thousands_of_ues_gives_a_line_a_second_and_each_is_counted():
    lines = []
    repeats = Repeats(lines.append)

    for number in range(3000):
        repeats.write(failure(number))
        await asyncio.sleep(0.0015)
    await asyncio.sleep(3)

    assert lines[0] == failure(0)
    assert len(lines) == 1 + 5
    assert sum(line.fields.get("repeats", 1) for line in lines) == 3000
    assert lines[1].fields["supis"] == [f"imsi-00101{number:010}" for number in range(1, 6)]
    repeats.write(failure(7))
    assert lines[-1] == failure(7)


@in_virtual_time
async def test_different_failure_is_logged_at_once_amid_repeats():
    lines = []
    repeats = Repeats(lines.append)
    others = [
        failure(2, status=403),
        failure(3, cause="CONTEXT_NOT_FOUND"),
        failure(4, amf="http://amf:81"),
        failure(5, detail="The UE is deregistered"),
        failure(6, proxy=True),
        failure(7, operation="n1n2_subscribe"),
        failure(8, uri="http://amf/elsewhere/imsi-001010000000008"),
        failure(9, operation="nf_discovery", uri="http://nrf/x?target-nf-type=AMF"),
        failure(9, operation="nf_discovery", uri="http://nrf/x?target-nf-type=UDR"),
    ]

    for note in (failure(0), failure(1), *others):
        repeats.write(note)

    assert lines == [failure(0), *others]


@in_virtual_time
async def test_no_count_is_lost_when_the_table_is_full_or_the_process_ends():
    lines = []
    repeats = Repeats(lines.append)

    for number in range(2 * MAX_KINDS):
        for _ in range(3):
            repeats.write(failure(0, cause=f"CAUSE_{number}"))
    assert sum("repeats" in line.fields for line in lines) == MAX_KINDS
    repeats.flush()

    assert sum(line.fields.get("repeats", 1) for line in lines) == 6 * MAX_KINDS
