"""A trial on sockets, at the profile's addresses and with its TLS, tokens or SEPP."""

import os
import secrets
from collections.abc import Callable, Sequence

from pcf_testbed.env.environment import Config, Nf, OwnPcf, ProgramName
from pcf_testbed.env.sockets import Processes
from pcf_testbed.nfs.core.certificates import Certificates
from pcf_testbed.nfs.core.hosting import NfHost
from pcf_testbed.nfs.core.member import Member
from pcf_testbed.trial.scenario.profile import Profile
from pcf_testbed.trial.scenario.terms import SetupError
from pcf_testbed.wire.tap import Tap
from pcf_testbed.wire.wire import Wire
from shared.io.core.auth.credential_files import CredentialError
from shared.plmn import Plmn
from shared.sbi.message import Call, HttpRoute, Response, Transport
from shared.sbi.problem import ProblemError


class TrialProcesses(Processes):
    """The `Environment` on real HTTP/2, with real processes and their embedded stores."""

    def __init__(self, profile: Profile) -> None:
        super().__init__()
        self.wire = Wire()
        self._profile = profile

    async def serve(
        self, name: str, facing: str, place: int, build: Callable[[Transport, str], Nf]
    ) -> Nf:
        host, transport = join(self._profile, place)
        self.push_async_exit(host)
        nf = build(self.wire.wrap_transport(transport, name, facing), f"http://{place}")
        nf.number_from(secrets.randbelow(10**9))
        routes = [*nf.routes, HttpRoute("*", "/{path:.*}", _no_such_resource)]
        nf.origin = await self._listen(host, self.wire.wrap_routes(routes, facing, name), place)
        return nf

    async def prepare(self, program: ProgramName, config: Config) -> tuple[OwnPcf, str]:
        pcf = self.pcf(program, config)
        return pcf, pcf.sbi

    async def tap(self, home: str) -> str:
        self.push_async_exit(host := NfHost("pcf-testbed"))
        tap = Tap(host.transport, "", home, self.wire)
        tap.origin = await self._listen(host, tap.routes, 0)
        return tap.origin

    async def close(self) -> None:
        self.push_async_callback(self.wire.stop)
        try:
            await self.stop_pcfs()
        finally:
            await self.aclose()

    async def _listen(self, listener: NfHost, routes: Sequence[HttpRoute], place: int) -> str:
        host, port = self._profile.address(place)
        try:
            port = await listener.serve(routes, host, port)
        except OSError as error:
            cause = f"cannot listen on {host}:{port}: {_cause_of(error)}"
            raise SetupError(f"{cause}; choose another address with --listen") from None
        return self._profile.origin(place, port)


def _cause_of(error: OSError) -> str:
    """Without the address that asyncio adds."""
    known = error.errno is not None and error.errno > 0
    return (os.strerror(error.errno or 0) if known else error.strerror or str(error)).lower()


async def _no_such_resource(call: Call) -> Response:
    """A route of its own, so that the trace shows a request to a wrong path."""
    raise ProblemError(404, "RESOURCE_URI_STRUCTURE_NOT_FOUND", "the kit serves no such resource")


def join(profile: Profile, place: int) -> tuple[NfHost, Transport]:
    """The sockets of the NF at that place, and what it sends through. Raises SetupError."""
    function, plmn = profile.party_at(place)
    partner = profile.network_under_test if function == "pcf" else None
    # Behind a SEPP, a PCF meets only its own network's certificates.
    others: list[Plmn] = [partner] if partner and not profile.sepp else []
    try:
        tls = Certificates(profile.certs).tls(function, plmn, others) if profile.certs else None
    except CredentialError as error:
        raise SetupError(f"--certs: {error}") from None
    # An SCP or a SEPP may want the NF type at the start of User-Agent.
    host = NfHost(f"{function.upper()}-pcf-testbed", tls, dict(profile.resolve))
    if not profile.is_in_a_core:
        return host, host.transport
    nrf = profile.home_nrf if plmn == profile.home else profile.nrf
    member = Member(
        host.transport, function.upper(), plmn, nrf=nrf, sepp=profile.sepp, partner=partner
    )
    return host, member
