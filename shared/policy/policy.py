"""A compiled policy."""

from shared.documents import Document
from shared.nas.messages import Instruction, Part
from shared.plmn import Plmn
from shared.policy.decision import Decision, Section, UeFacts
from shared.policy.model import PolicyFile
from shared.policy.selectors import Selector, SelectorIndex
from shared.policy.supis import SupiIndex


class Policy:
    def __init__(self, file: PolicyFile) -> None:
        self._known = None if file.subscribers is None else SupiIndex([frozenset(file.subscribers)])
        self._selectors = [Selector.of(each.when, file.presence_areas) for each in file.sections]
        self._index = SelectorIndex(self._selectors)
        self.sections = [
            Section(Instruction(each.upsc, tuple(Part(p.type, p.hex) for p in each.parts)))
            for each in file.sections
        ]

    def knows(self, supi: str) -> bool:
        return self._known is None or bool(self._known.around(supi))

    def decide(self, ue: UeFacts, extra: "Policy | None" = None) -> Decision:
        traits = self._index.traits(ue)
        sections = {
            self.sections[number].instruction.upsc: self.sections[number]
            for number in self._index.candidates(traits)
            if self._selectors[number].matches(traits)
        }
        return Decision(sections={**sections, **(extra.decide(ue).sections if extra else {})})


def compile_policy(
    document: Document,
    *,
    plmn: Plmn,
    visited: bool,
    size_limit: int,
    section_limit: int,
    base: Policy | None = None,
) -> Policy:
    policy = Policy(document.validate(PolicyFile))
    for number, section in enumerate(policy.sections):
        if section.instruction.size > size_limit - 9:
            raise document.error(("sections", number), "does not fit delivery.size_limit")
    return policy
