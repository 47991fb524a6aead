"""From the UE's results to the one result that home gets (R6, R7)."""

from collections.abc import Container, Iterator

from shared.nas.messages import (
    MAX_RESULTS,
    DeliveryResult,
    Instruction,
    ManageUePolicyCommand,
    ManageUePolicyCommandReject,
    ManageUePolicyComplete,
    Result,
    Subresult,
)
from shared.plmn import Plmn
from vpcf.state import HomeCommand


def outcomes(
    sent: ManageUePolicyCommand, result: DeliveryResult, home: Container[Plmn]
) -> Iterator[tuple[Instruction, int | None]]:
    """Each of home's instructions in a command, with its cause if it failed.

    The UPSI decides. The order only tells apart two instructions for one UPSI, because older
    UEs count it from 0.
    """
    instructions = [
        (sublist.plmn, order, instruction)
        for sublist in sent.sublists
        if sublist.plmn in home
        for order, instruction in enumerate(sublist.instructions, 1)
    ]
    named = {(plmn, instruction.upsc, order) for plmn, order, instruction in instructions}
    subresults = result.subresults if isinstance(result, ManageUePolicyCommandReject) else ()
    causes: dict[tuple[Plmn, int, int | None], int] = {}
    for plmn, failure in ((each.plmn, one) for each in subresults for one in each.results):
        exact = plmn, failure.upsc, failure.failed_instruction_order
        causes[exact if exact in named else (plmn, failure.upsc, None)] = failure.cause
    for plmn, order, instruction in instructions:
        upsc = instruction.upsc
        yield instruction, causes.get((plmn, upsc, order), causes.get((plmn, upsc, None)))


def result_for_home(command: HomeCommand) -> DeliveryResult:
    """Orders count within the sublists that home sent (TS 24.501 table D.6.3.1)."""
    if not command.failed:
        return ManageUePolicyComplete(command.h_pti)
    failed = {each.place: each for each in command.failed}
    subresults = []
    start = 0
    for plmn, count in command.layout:
        results = tuple(
            Result(failed[place].upsc, order, failed[place].cause)
            for order, place in enumerate(range(start, start + count), 1)
            if place in failed
        )
        for first in range(0, len(results), MAX_RESULTS):
            subresults.append(Subresult(plmn, results[first : first + MAX_RESULTS]))
        start += count
    return ManageUePolicyCommandReject(command.h_pti, tuple(subresults))
