"""A configuration file, or a policy file with its PLMN, read as a service would read it."""

from pathlib import Path
from typing import NamedTuple

from hpcf.settings import HpcfSettings
from shared.app.configuration import Configuration, read_policy_file
from shared.app.live_policy import compile_for
from shared.config import Document
from shared.config.errors import Fault
from shared.config.settings import Settings
from shared.plmn import Plmn
from shared.policy.policy import Policy
from shared.policy.warnings import find_warnings
from vpcf.settings import VpcfSettings


class LoadedPolicy(NamedTuple):
    document: Document
    policy: Policy
    settings: Settings
    configuration: Configuration[Settings] | None  # None for a policy file.

    def warnings(self) -> tuple[Fault, ...]:
        known = bool(self.configuration) or not self.settings.VISITED
        return find_warnings(self.document, self.policy, self.settings, knows_partners=known)


def load(path: Path, plmn: Plmn | None, service: str | None) -> LoadedPolicy:
    """Raises DocumentError."""
    document = Document.read(path)
    keys = document.data if isinstance(document.data, dict) else {}
    is_visited = service == "vpcf" if service else _is_visited(document)
    kind: type[Settings] = VpcfSettings if is_visited else HpcfSettings
    configuration = None
    if "plmn" in keys or "policy" in keys:
        configuration = Configuration.read(path, kind)
        settings, document = configuration.settings, configuration.policy
    elif plmn:
        settings = kind.model_validate({"plmn": str(plmn)})
        document = read_policy_file(path, settings)
    else:
        raise document.error((), "there is no key plmn; for a policy file, give --plmn")
    return LoadedPolicy(document, compile_for(settings, document), settings, configuration)


def _is_visited(document: Document) -> bool:
    """A V-PCF's file shows in its name, or in a key that only a V-PCF has."""
    own = VpcfSettings.model_fields.keys() - HpcfSettings.model_fields.keys()
    partners = document.child("partners").data
    return (
        "vpcf" in Path(document.name).name
        or any(document.child(key).data for key in own)
        or any(
            isinstance(partner, dict) and partner.keys() & {"api_root", "combine", "get_tokens"}
            for partner in (partners if isinstance(partners, list) else ())
        )
    )
