"""How the kit's parties reach a target that wants TLS, tokens or a SEPP."""

from pcf_testbed.nfs.core.certificates import Certificates
from pcf_testbed.nfs.core.hosting import NfHost
from pcf_testbed.nfs.core.member import Member
from pcf_testbed.trial.scenario.profile import Profile
from pcf_testbed.trial.scenario.terms import SetupError
from shared.io.core.auth.credential_files import CredentialError
from shared.plmn import Plmn
from shared.sbi.message import Transport


def join(profile: Profile, place: int) -> tuple[NfHost, Transport]:
    """The sockets of the party at that place, and what it sends through. Raises SetupError."""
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
