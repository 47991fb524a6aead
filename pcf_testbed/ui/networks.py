"""The two networks behind the page: services of its own, or ones that are running already."""

from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from urllib.parse import urlsplit

from hpcf.settings import HpcfSettings
from pcf_testbed.env.environment import Config, OwnPcf, ProgramName
from pcf_testbed.env.processes import PcfProcess, send_once
from pcf_testbed.env.sockets import origin
from pcf_testbed.trial.scenario.profile import Profile
from pcf_testbed.trial.scenario.setup import Setup
from pcf_testbed.trial.scenario.trial_processes import TrialProcesses
from pcf_testbed.ui.operator_pcf import OperatorPcf, as_text
from shared.app.admin import read_token
from shared.app.configuration import Configuration
from shared.config import Document, DocumentError
from shared.config.settings import Settings
from shared.config.store_settings import Address
from shared.sbi.message import Request, Response
from vpcf.settings import VpcfSettings

ASSETS = files("pcf_testbed.ui") / "assets"

_ADMIN_WAIT = 20.0
# The keys that say how a PCF behaves. The others name addresses, stores and credentials.
_COPIED = ("plmn", "delivery", "associations", "eps_ursp")
_COPIED_OF_PARTNER = {"plmns", "name", "combine", "n2_pc5_multipart"}


class FromFiles(TrialProcesses):
    """Networks as the folder's vpcf.yaml and hpcf.yaml describe them. Raises DocumentError."""

    def __init__(self, folder: Path, profile: Profile) -> None:
        self.visited = Configuration.read(folder.absolute() / "vpcf.yaml", VpcfSettings)
        self.home = Configuration.read(folder.absolute() / "hpcf.yaml", HpcfSettings)
        visited, home = self.visited.settings, self.home.settings
        known = {"home": home.plmn, "visited": visited.plmn, "t3501": visited.delivery.t3501}
        self.profile = profile.model_copy(update=known)
        super().__init__(self.profile)


class Copied(FromFiles):
    """Services of the page's own, which behave as the files say but reach only each other."""

    def __init__(self, folder: Path, profile: Profile) -> None:
        super().__init__(folder, profile)
        if not self.visited.settings.partner(self.profile.home):
            raise self.visited.error("partners", f"there is no {self.profile.home}")
        self.visited.check_policy()
        self.home.check_policy()

    async def prepare(self, program: ProgramName, config: Config) -> tuple[OwnPcf, str]:
        is_visited = program == "vpcf"
        own = self.visited if is_visited else self.home
        copy = {key: value for key in _COPIED if (value := own.document.child(key).data)}
        copy["delivery"] = dict(copy.get("delivery", {}))  # The page changes its size limit.
        if partner := own.settings.partner(
            self.profile.home if is_visited else self.profile.visited
        ):
            keys = partner.model_dump(
                mode="json", by_alias=True, exclude_none=True, include=_COPIED_OF_PARTNER
            )
            copy["partners"] = [(config["partners"][0] if is_visited else {}) | keys]
        return await super().prepare(program, copy)


class Joined(FromFiles):
    """Services that are running.

    A V-PCF reaches home directly, so the page starts one more replica of it, whose partner is the
    tap. An association that is created there is then served by any replica, and stays in view.
    """

    def __init__(self, folder: Path, profile: Profile) -> None:
        super().__init__(folder, profile)
        visited, home = self.visited.settings, self.home.settings
        self.home.check_credentials()
        if visited.store.source == "dir":
            raise self.visited.error("store", "to join this V-PCF, it needs a Redis to share")
        if not visited.partner_root(home.plmn):
            raise self.visited.error("partners", f"there is no {home.plmn} with an api_root")

    async def prepare(self, program: ProgramName, config: Config) -> tuple[OwnPcf, str]:
        home, visited = self.home.settings, self.visited.settings
        if program == "hpcf":
            return _RunningPcf(home), visited.partner_root(home.plmn) or ""
        written = dict(self.visited.document.data)
        partners = [
            each.model_dump(mode="json", by_alias=True, exclude_none=True)
            for each in visited.partners
        ]
        for each, partner in zip(visited.partners, partners, strict=True):
            if home.plmn in each.plmns:  # The tap has no TLS, and asks for no token.
                partner.pop("ca", None)
                partner.pop("get_tokens", None)
                partner["api_root"] = config["partners"][0]["api_root"]
        if isinstance(written.get("policy"), str):
            written["policy"] = self.visited.policy.name
        replica = {"sbi": {"api_root": visited.sbi.root}, "admin": {}, "partners": partners}
        return await super().prepare(program, written | replica)


class _RunningPcf:
    def __init__(self, settings: HpcfSettings) -> None:
        host, port = settings.admin.listen
        if host in ("0.0.0.0", "::"):
            host = urlsplit(settings.sbi.root).hostname or host
        self._root = origin(Address(host, port))
        token = read_token(settings.admin)
        self._headers = {"authorization": f"Bearer {token}"} if token else {}

    async def admin(self, method: str, path: str, body: str = "") -> Response:
        request = Request(method, self._root + path, self._headers, body.encode())
        return await send_once(request, _ADMIN_WAIT)


async def networks_of(setup: Setup) -> dict[str, OperatorPcf]:
    """By the names `home` and `visited`. Services of its own get a policy to begin with."""
    env, networks = setup.env, {}
    kinds: dict[str, type[Settings]] = {"home": HpcfSettings, "visited": VpcfSettings}
    for name, pcf in (("home", setup.hpcf), ("visited", setup.vpcf)):
        assert pcf
        given = None
        if isinstance(env, FromFiles):
            given = env.home if name == "home" else env.visited
        if given and isinstance(env, Joined):
            networks[name] = OperatorPcf(pcf, given.settings, is_own=False)
            continue
        assert isinstance(pcf, PcfProcess)
        settings = Document.read(pcf.config_file).validate(kinds[name])
        networks[name] = OperatorPcf(pcf, settings, is_own=True)
        sample = ASSETS / f"{name}-policy.yaml"
        await networks[name].push(_text_of(given.policy) if given else sample.read_text("utf-8"))
    return networks


def _text_of(policy: Document) -> str:
    """With its comments, if its file holds it whole and nothing else."""
    text = Path(policy.name).read_text("utf-8-sig", "ignore")
    with suppress(DocumentError):
        if policy.data and Document.parse(text, "").data == policy.data:
            return text
    return as_text(policy.data)
