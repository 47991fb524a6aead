"""Both PCF processes in one core, under mutual TLS."""

from pcf_testbed.env.processes import free_port
from pcf_testbed.nfs.core.certificates import Certificates
from pcf_testbed.nfs.core.hosting import NfHost
from pcf_testbed.nfs.ue import HOME, VISITED
from pcf_testbed.wire.json_body import write
from shared.sbi.message import Request
from shared.sbi.problem import read_refusal
from tests.flows.deployment import Deployment

POLICIES = "/npcf-am-policy-control/v1/policies"


async def test_either_pcf_gets_an_amf_its_association_at_the_other(tmp_path):
    certificates = Certificates(tmp_path / "certs")
    certificates.make(VISITED)
    listen = {program: f"127.0.0.1:{free_port()}" for program in ("vpcf", "hpcf")}
    root = {program: f"https://{address}" for program, address in listen.items()}
    partners = [{"plmn": str(HOME), "api_root": f"https://127.0.0.1:{free_port()}"}]
    async with Deployment(tmp_path) as site, NfHost("AMF", certificates.tls("amf", VISITED)) as amf:
        for program, other, more in (
            ("vpcf", "hpcf", {"partners": partners}),
            ("hpcf", "vpcf", {}),
        ):
            sbi = {"listen": listen[program], "tls": certificates.keys("pcf", VISITED)}
            config = {"plmn": str(VISITED), "sbi": sbi, "sibling": {"api_root": root[other]}}
            site.pcf(program, config | more, None)
        await site.start()

        async def create(program, digits):
            supi = f"imsi-{digits}0000000001"
            message = write({"supi": supi, "notificationUri": "https://amf/x", "suppFeat": "0"})
            return await amf.transport.send(Request("POST", root[program] + POLICIES, *message), 10)

        for first, digits, right in (("vpcf", "99970", "hpcf"), ("hpcf", "00101", "vpcf")):
            location = (await create(first, digits)).headers["location"]
            assert location.startswith(root[right] + POLICIES)
            assert (await amf.transport.send(Request("DELETE", location), 10)).status == 204
        assert read_refusal(await create("vpcf", "26201")).cause == "USER_UNKNOWN"
