"""Which certificate of our own CA is the SEPP's or the SCP's, and what each may then claim."""

import datetime
from ipaddress import ip_address

import jwt
import pytest
from cryptography import x509
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding

from pcf_testbed.nfs.core.certificates import Certificates, fqdn
from pcf_testbed.nfs.ue import HOME, VISITED
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.virtual_time.tasks import now
from pcf_testbed.wire.json_body import write
from shared.config.hosts import literal
from shared.io.core.auth.tls import Tls
from shared.io.core.routing.connections import partner_cas
from shared.sbi.message import Call, HttpRoute, Request, Response
from shared.sbi.problem import ProblemError
from tests.shared.io.core.scene import KEY, POLICIES, SERVICE, Scene, public_pem, settings

OURS, FOREIGN, UNPROVEN = "999-70", "another network", "None"
SEPP, SCP, AMF = (fqdn(function, VISITED) for function in ("sepp", "scp", "amf"))
LISTED = {"sepp": {"certificate_names": "*.border.example.org"}}


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    made = Certificates(tmp_path_factory.mktemp("certs"))
    made.make(VISITED, ["lab.example.org"])
    made.make(HOME)
    (made.folder / "nrf.pem").write_bytes(public_pem(KEY))
    return made


def leaf(*names, nf_types=None):
    """TLS has verified the chain before the gate sees it, so the signature plays no part."""
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "nf")])
    day = datetime.datetime(2030, 1, 1, tzinfo=datetime.UTC)
    builder = x509.CertificateBuilder(subject, subject, KEY.public_key(), 1, day, day)
    written = [x509.IPAddress(ip_address(n)) if literal(n) else x509.DNSName(n) for n in names]
    builder = builder.add_extension(x509.SubjectAlternativeName(written), critical=False)
    if nf_types:
        oid = x509.ObjectIdentifier("1.3.6.1.5.5.7.1.34")
        extension = x509.UnrecognizedExtension(oid, bytes.fromhex(nf_types))
        builder = builder.add_extension(extension, critical=False)
    return builder.sign(KEY, SHA256()).public_bytes(Encoding.DER)


async def caller(
    certificates, shown, claimed=None, *, token=False, issuer=VISITED, sent=({}, b""), **keys
):
    async def who(call):
        return Response(200, {}, str(call.caller).encode())

    keys["sbi"] = {"tls": certificates.keys("pcf", VISITED)}
    headers = {"3gpp-sbi-originating-network-id": claimed} if claimed else {}
    headers |= sent[0]
    if token:
        keys["oauth2"] = {"nrf_keys": str(certificates.folder / "nrf.pem")}
        claims = {"iss": "nrf", "sub": "nf", "aud": "PCF", "scope": SERVICE, "exp": now() + 60}
        headers["authorization"] = f"Bearer {jwt.encode(claims, KEY, 'ES256')}"
    cas = partner_cas(settings(**keys)) or {HOME: certificates.ca(HOME)}
    tls = Tls(settings(**keys).sbi.tls, cas)
    ca = x509.load_pem_x509_certificate(certificates.ca(issuer).read_bytes())
    chain = shown or tls.certificate, ca.public_bytes(Encoding.DER)
    route, *_ = Scene(tls, **keys).core.with_authorisation([HttpRoute("POST", POLICIES, who)])
    try:
        call = Call(Request("POST", POLICIES, headers, sent[1]), {}, print, None, chain)
        return (await route.handler(call)).body.decode()
    except ProblemError as problem:
        return problem.status


def sepp_at(host):
    return {"sepp": {"api_root": f"https://{host}:7781"}}


@in_virtual_time
@pytest.mark.parametrize(
    ("names", "keys", "network"),
    [
        ([SEPP], {}, FOREIGN),
        ([f"sepp001.{SEPP}"], {}, FOREIGN),
        (["border.example.org"], sepp_at("border.example.org"), FOREIGN),
        (["192.0.2.7"], sepp_at("192.0.2.7"), FOREIGN),
        (["a.border.example.org"], LISTED, FOREIGN),
        ([SCP], {}, UNPROVEN),
        (["proxy.example.org"], {"scp": {"api_root": "https://proxy.example.org"}}, UNPROVEN),
        ([AMF], sepp_at(SEPP), OURS),
        ([SEPP], LISTED, OURS),
        # What several NFs share tells none of them from the others.
        ([AMF, SEPP], sepp_at(SEPP), OURS),
        (["*.5gc.mnc070.mcc999.3gppnetwork.org"], sepp_at(SEPP), OURS),
        (["127.0.0.1"], sepp_at("127.0.0.1"), OURS),
        (["lab.example.org"], sepp_at("lab.example.org"), OURS),
        (["192.0.2.7"], sepp_at("192.0.2.7") | {"nrf": {"api_root": "https://192.0.2.7"}}, OURS),
    ],
)
async def test_request_that_names_no_network_is_judged_by_the_certificates_names(
    certificates, names, keys, network
):
    assert await caller(certificates, leaf(*names), **keys) == network


@in_virtual_time
async def test_nf_type_in_a_certificate_counts_before_its_names(certificates):
    """RFC 9310: a SEQUENCE of IA5String."""
    sepp, smf = "3006160453455050", "30051603534d46"

    assert await caller(certificates, leaf("nf.example.org", nf_types=sepp)) == FOREIGN
    assert await caller(certificates, leaf(SEPP, nf_types=smf)) == OURS


@in_virtual_time
async def test_one_certificate_for_all_nfs_is_ours_unless_the_header_says_otherwise(certificates):
    assert await caller(certificates, None) == OURS
    assert await caller(certificates, None, "001-01") == "001-01"


@in_virtual_time
@pytest.mark.parametrize(
    ("name", "claimed", "keys", "outcome"),
    [
        (SEPP, OURS, {}, 403),
        (SCP, OURS, {}, OURS),
        (SCP, "262-01", LISTED, "262-01"),
        ("unlisted.example.org", "262-01", {}, "262-01"),
        (AMF, "262-01", LISTED, 403),
        (SEPP, "262-01", {"token": True}, "262-01"),
        (SEPP, None, {"token": True}, FOREIGN),
        (AMF, "262-01", {"token": True}, 403),
        (AMF, None, {"token": True}, OURS),
        (AMF, None, {"token": True, "issuer": HOME}, "001-01"),
        (SEPP, "262-01", {"token": True, "issuer": HOME}, 403),
    ],
)
async def test_who_may_speak_for_which_network(certificates, name, claimed, keys, outcome):
    """The token has no PLMN claims, like free5GC's."""
    assert await caller(certificates, leaf(name), claimed, **keys) == outcome


@in_virtual_time
@pytest.mark.parametrize(
    ("claimed", "outcome"), [(None, "001-01"), ("001-02", "001-02"), ("001-03", 403)]
)
async def test_a_partners_ca_vouches_for_each_of_its_plmn_ids(certificates, claimed, outcome):
    partner = {"plmn": ["001-01", "001-02"], "api_root": "https://hpcf"}
    partners = [partner | {"ca": str(certificates.ca(HOME))}]

    assert await caller(certificates, leaf(AMF), claimed, issuer=HOME, partners=partners) == outcome


ABROAD = {"notificationUri": f"https://{fqdn('amf', HOME)}/n"}
PARTNERS_GUAMI = {"guami": {"plmnId": {"mcc": "001", "mnc": "01"}, "amfId": "cafe00"}}


@in_virtual_time
@pytest.mark.parametrize(
    ("agent", "attributes", "claimed", "scp", "network"),
    [
        ("PCF-1", {}, None, {}, FOREIGN),
        ("curl/8", ABROAD, None, {}, FOREIGN),
        ("AMF", ABROAD | PARTNERS_GUAMI, None, {}, FOREIGN),
        ("AMF", ABROAD, None, {}, UNPROVEN),
        ("AMF", PARTNERS_GUAMI | {"notificationUri": f"https://{AMF}/n"}, None, {}, UNPROVEN),
        ("AMF", {"notificationUri": 7}, None, {}, UNPROVEN),
        ("AMF", {}, None, {"unnamed_is_foreign": True}, FOREIGN),
        ("AMF", ABROAD | PARTNERS_GUAMI, OURS, {"unnamed_is_foreign": True}, OURS),
    ],
)
async def test_what_the_scp_passes_on_unnamed_is_foreign_if_it_looks_so(
    certificates, agent, attributes, claimed, scp, network
):
    """Open5GS's SEPP adds neither 3gpp-Sbi-Originating-Network-Id nor Via."""
    fields, body = write(attributes)
    sent, scp = (fields | {"user-agent": agent}, body), scp | {"api_root": f"https://{SCP}"}

    assert await caller(certificates, leaf(SCP), claimed, sent=sent, scp=scp) == network
