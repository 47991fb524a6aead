"""The syntax of 3gpp-Sbi-Binding and 3gpp-Sbi-Routing-Binding (TS 29.500 5.2.3.2.5, 5.2.3.2.6)."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

BINDING = "3gpp-sbi-binding"
ROUTING_BINDING = "3gpp-sbi-routing-binding"

MAX_LENGTH = 4096

_LEVELS = ("nf-instance", "nf-set", "nfservice-instance", "nfservice-set")
_ENTITIES = ("nfinst", "nfset", "nfservinst", "nfserviceset", "backupamfinst", "backupnf")
_ELEMENT = re.compile(r'(?:[^,"]|"[^"]*")+')  # A quoted recoverytime has a comma.
_PARAMETER = re.compile(r'(?:[^;"]|"[^"]*")+')
_TOKEN = re.compile(r"[-!#$%&'*+.^_`|~0-9A-Za-z]+")
_PREFIX = re.compile(r'"((?:/[-\w.~%!$&\'()*+=:@]+)+)/?"', re.ASCII)


@dataclass(frozen=True, slots=True)
class Indication:
    level: str
    entities: dict[str, str]  # By the name of the parameter, such as nfset.
    scopes: tuple[str, ...]
    services: tuple[str, ...]
    callback_prefix: str
    no_redundancy: bool

    def routing(self, *, is_callback: bool) -> str:
        """As a Routing Binding Indication, which has fewer parameters. Empty if none may go."""
        if self.no_redundancy:  # So that no SCP reselects (5.2.3.2.6).
            return ""
        written = [f"bl={self.level}", *(f"{name}={each}" for name, each in self.entities.items())]
        if is_callback:
            written += [f"servname={each}" for each in self.services[:1]]
            if self.callback_prefix:
                written.append(f'callback-uri-prefix="{self.callback_prefix}"')
        return "; ".join(written)


def read(header: str) -> Iterator[Indication]:
    """The binding indications that have a level and name an entity."""
    for element in _ELEMENT.findall(header if len(header) <= MAX_LENGTH else ""):
        tokens: dict[str, list[str]] = {}
        prefix = ""
        for parameter in _PARAMETER.findall(element):
            name, _, value = (each.strip() for each in parameter.partition("="))
            if _TOKEN.fullmatch(value):
                tokens.setdefault(name.lower(), []).append(value)
            elif name.lower() == "callback-uri-prefix" and (path := _PREFIX.fullmatch(value)):
                prefix = path[1]
        level = tokens.get("bl", [""])[0].lower()
        entities = {name: values[0] for name, values in tokens.items() if name in _ENTITIES}
        if level in _LEVELS and entities:
            scopes, services = tokens.get("scope", ["callback"]), tokens.get("servname", [])
            is_alone = tokens.get("no-redundancy") == ["true"]
            yield Indication(level, entities, tuple(scopes), tuple(services), prefix, is_alone)


def read_routing(header: str | None) -> Indication | None:
    return next(read(header), None) if header else None
