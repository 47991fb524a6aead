"""Every request of ours leaves through the relay, so this is where its failure shows."""

from collections.abc import Mapping

from shared.interconnect.relay import Relay
from shared.runtime.failures import report_failure
from shared.sbi.message import NoAnswerError, Request, Response


class LoggedRelay(Relay):
    """Each target that fails is logged, also when another then takes the request."""

    async def send(self, request: Request, timeout: float) -> Response:
        try:
            response = await super().send(request, timeout)
        except NoAnswerError as error:
            report_failure(self._edge.report, request, error)
            raise
        if response.status >= 300:
            report_failure(self._edge.report, request, response)
        return response

    async def delegate(
        self, request: Request, query: Mapping[str, str], timeout: float
    ) -> Response:
        try:
            response = await super().delegate(request, query, timeout)
        except NoAnswerError as error:
            report_failure(self._edge.report, request, error)
            raise
        if response.status >= 300:
            report_failure(self._edge.report, request, response)
        return response
