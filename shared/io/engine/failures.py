"""The one place that logs a failed request of ours, whoever it was for."""

from collections.abc import Awaitable, Callable
from contextvars import ContextVar

from shared.sbi import log_fields
from shared.sbi.message import NoAnswerError, Request, Response
from shared.sbi.operation_names import operation_of
from shared.step.step import Note

# The SUPI and the association for which this task is sending, where it does so for a UE.
SENDING_FOR: ContextVar[tuple[str, str]] = ContextVar("sending_for", default=("", ""))


async def reporting_failure(
    report: Callable[[Note], None], request: Request, exchange: Awaitable[Response]
) -> Response:
    """Await the answer to the request, and log it if it is a failure or never comes."""
    try:
        response = await exchange
    except NoAnswerError as error:
        report_failure(report, request, error)
        raise
    if response.status >= 300:
        report_failure(report, request, response)
    return response


def report_failure(
    report: Callable[[Note], None], request: Request, outcome: Response | NoAnswerError
) -> None:
    """`outcome` is anything but a 2xx. An error is logged once, however many layers it passes."""
    path = request.uri.partition("?")[0]
    operation = operation_of(request.method, path)
    authorization = request.headers.get("authorization", "")
    if isinstance(outcome, NoAnswerError):
        if outcome.is_logged:
            return
        outcome.is_logged = True
        event, is_warning, answer = "no_answer", True, outcome.from_proxy
        said: log_fields.Fields = {"reason": log_fields.quoted(str(outcome), authorization)}
        if answer:
            said |= log_fields.of_answer(answer, authorization) | {"proxy": True}
    else:
        if outcome.status in (307, 308) and "location" in outcome.headers:
            return
        # A UDR says with 404 that it holds no such data, which is no fault.
        has_no_data = operation == "udr_query" and outcome.status == 404
        if has_no_data and b'"DATA_NOT_FOUND"' in outcome.body:
            return
        event, is_warning = "error_response", not has_no_data
        said = log_fields.of_answer(outcome, authorization) | {"proxy": False}
    supi, association = SENDING_FOR.get()
    peer = request.peer
    asked = {
        "supi": supi,
        "association": association,
        "operation": operation,
        "peer": peer and peer.nf_type,
        "plmn": peer and peer.plmn and str(peer.plmn),
        "method": request.method,
        "uri": log_fields.quoted(request.uri),
    }
    report(Note(event, is_warning, {name: each for name, each in asked.items() if each} | said))
