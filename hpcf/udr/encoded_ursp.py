"""The URSP rules of sections that are already encoded."""

from collections.abc import Callable, Iterable
from functools import lru_cache

from shared.contents import PartModel, Raw, UrspRule
from shared.contents.checks import is_default
from shared.nas.messages import Instruction, Part, PartType
from shared.policy.decision import Section

Rule = UrspRule | Raw


def is_in(instruction: Instruction) -> bool:
    return any(part.type == PartType.URSP for part in instruction.parts)


def rules_of(sections: Iterable[Section]) -> list[Rule]:
    return [rule for each in sections for part in each.instruction.parts for rule in _rules(part)]


def precedence(rule: Rule) -> int:
    """It is a rule's first octet (TS 24.526 5.2)."""
    return rule.precedence if isinstance(rule, UrspRule) else int.from_bytes(rule.hex[:1])


def matches_all(rule: Rule) -> bool:
    return isinstance(rule, UrspRule) and is_default(rule)


def edit(section: Section, change: Callable[[Rule], Rule | None]) -> Section | None:
    """With each rule changed or left out. None if nothing is left."""
    parts = tuple(filter(None, (_edit(part, change) for part in section.instruction.parts)))
    if parts == section.instruction.parts:
        return section
    return (
        Section(Instruction(section.instruction.upsc, parts), section.networks) if parts else None
    )


def beside(section: Section, others: list[Rule]) -> Section | None:
    """Without the rules that clash: a UE has one for each precedence, and one default rule."""
    taken, has_default = set(map(precedence, others)), any(map(matches_all, others))

    def unless_it_clashes(rule: Rule) -> Rule | None:
        return None if precedence(rule) in taken or (has_default and matches_all(rule)) else rule

    return edit(section, unless_it_clashes) if others else section


def _edit(part: Part, change: Callable[[Rule], Rule | None]) -> Part | None:
    kept = tuple(filter(None, map(change, _rules(part))))
    if kept == _rules(part):
        return part
    return PartModel(ursp=kept).to_part() if kept else None


@lru_cache(maxsize=4096)
def _rules(part: Part) -> tuple[Rule, ...]:
    return PartModel.from_part(part).ursp if part.type == PartType.URSP else ()
