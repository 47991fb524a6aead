"""Octets to plain data in which every scalar is a string, and the line of each value.

YAML guesses types, and guesses `mnc: 01`, `sd: 1e2345` and `ssid: no` wrong. So we take the
parser's events, and leave it to each field to say what its text means.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.reader import ReaderError

from shared.config.errors import DocumentError, Fault, KeyPath

MAX_DEPTH = 64
MAX_REPEATED = 1_000_000  # Values that aliases may add; a long text counts as several.

_NULLS = frozenset({"", "~", "null", "Null", "NULL"})
_PLAIN_TAGS = frozenset(
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")
)
# The parser refuses these tabs, though YAML allows them: after a colon, and at a line's end.
_TEXT_OR_SPACING = re.compile(
    r"""("[^"\n]*"|'[^'\n]*')|(?<=:)[ \t]+|(?<![ \t])[ \t]+(?=#|\r|$)""", re.M
)
_NO_BREAK_SPACING = re.compile(r"^[ -]*(?:\w+:)?\xa0", re.M)


@dataclass(slots=True)
class YamlNode:
    data: Any
    line: int
    children: dict[str | int, "YamlNode"] = field(default_factory=dict)
    weight: int = 1  # With aliases expanded, as is the depth.
    depth: int = 0

    def line_of(self, path: KeyPath) -> int:
        """The line of the value, or of the nearest one around it that exists."""
        node = self
        for key in path:
            if key not in node.children:
                break
            node = node.children[key]
        return node.line


def decode_text(octets: bytes, name: str) -> str:
    encoding = json.detect_encoding(octets)  # YAML 1.2 section 5.2 has the same rules.
    try:
        return octets.decode(encoding)
    except UnicodeDecodeError as error:
        line = error.object[: error.start].decode(error.encoding, "replace").count("\n") + 1
        cause = "this is not UTF-8, UTF-16 or UTF-32 text; save the file as UTF-8"
        raise DocumentError(Fault(name, line, (), cause)) from None


def parse_json(text: str) -> Any:
    """The same data as from `parse_yaml`, much faster. Raises ValueError where it cannot."""
    try:
        data = json.loads(text, parse_int=str, parse_float=str, object_pairs_hook=_unique)
    except RecursionError:
        raise ValueError("too deep") from None
    return _as_text(data, 0)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise ValueError("a key is repeated")
    return mapping


def _as_text(data: Any, depth: int) -> Any:
    if depth > MAX_DEPTH:
        raise ValueError("too deep")
    match data:
        case dict():
            return {_whole(key): _as_text(value, depth + 1) for key, value in data.items()}
        case list():
            return [_as_text(value, depth + 1) for value in data]
        case str():
            return _whole(data)
        case _:
            return None if data is None else json.dumps(data)


def _whole(text: str) -> str:
    """Join the surrogate pairs of JSON's escapes. Half a pair raises UnicodeError."""
    return text if text.isascii() else text.encode("utf-16", "surrogatepass").decode("utf-16")


def parse_yaml(text: str, name: str) -> YamlNode:
    try:
        return _Composer(text, name).compose()
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        cause = f"the character U+{error.character:04X} is not allowed; is this a text file?"
    except MarkedYAMLError as error:
        spaced = _TEXT_OR_SPACING.sub(lambda at: at[1] or at[0].replace("\t", " "), text)
        if spaced != text:
            return parse_yaml(spaced, name)
        line, cause = _explain(error, text)
    raise DocumentError(Fault(name, line, (), cause))


def _explain(error: MarkedYAMLError, text: str) -> tuple[int, str]:
    mark = error.problem_mark or error.context_mark
    if text[mark.index : mark.index + 1] == "\t":
        return mark.line + 1, "YAML does not allow a tab here; use spaces"
    if pasted := _NO_BREAK_SPACING.search(text, 0, mark.index + 80):
        line = text.count("\n", 0, pasted.end()) + 1
        return line, "a no-break space (U+00A0) is no space to YAML; type an ordinary one"
    cause = f"not valid YAML: {error.problem}"
    if error.context and error.context_mark:
        cause += f" ({error.context} from line {error.context_mark.line + 1})"
    if "alias" in (error.context or ""):
        cause += "; put a value that starts with * in quotes"
    elif "mapping values" in cause or "block end" in cause:
        cause += "; check the indentation"
    return mark.line + 1, cause


class _Composer:
    def __init__(self, text: str, name: str) -> None:
        self._events: Iterator[Any] = YAML(typ="safe", pure=True).parse(text)
        self._name = name
        self._anchors: dict[str, YamlNode] = {}
        self._repeated = 0
        self._line = 1
        self._faults: list[Fault] = []

    def compose(self) -> YamlNode:
        roots = []
        while not isinstance(event := self._next(), events.StreamEndEvent):
            if isinstance(event, events.NodeEvent):
                roots.append(self._node(event, ()))
        roots = [root for root in roots if root.data is not None]
        if len(roots) > 1:
            raise self._error(roots[1].line, (), "a second document starts here; remove the ---")
        if self._faults:
            raise DocumentError(*self._faults)
        return roots[0] if roots else YamlNode(None, 1)

    def _next(self) -> Any:
        try:
            event = next(self._events)
        except YAMLError:
            raise
        except (ValueError, OverflowError, AssertionError) as error:  # A bad \U or %YAML.
            raise self._error(self._line, (), f"not valid YAML: {error}") from None
        self._line = event.start_mark.line + 1
        return event

    def _error(self, line: int, path: KeyPath, cause: str) -> DocumentError:
        return DocumentError(*self._faults, Fault(self._name, line, path, cause))

    def _node(self, event: Any, path: KeyPath) -> YamlNode:
        line = self._line
        if isinstance(event, events.AliasEvent):
            return self._alias(event.anchor, path)
        if len(path) > MAX_DEPTH:
            raise self._error(line, (), f"nested more than {MAX_DEPTH} levels deep")
        if event.tag and event.tag not in _PLAIN_TAGS:
            cause = f"the tag {event.tag} means nothing here; put text that starts with ! in quotes"
            raise self._error(line, path, cause)
        if isinstance(event, events.ScalarEvent):
            node = self._scalar(event, path)
        else:
            if isinstance(event, events.SequenceStartEvent):
                children = self._items(path)
                node = YamlNode([child.data for child in children.values()], line, children)
            else:
                children = self._entries(path)
                node = YamlNode(
                    {key: child.data for key, child in children.items()}, line, children
                )
            node.weight += sum(child.weight for child in children.values())
            node.depth = max((child.depth + 1 for child in children.values()), default=0)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _scalar(self, event: Any, path: KeyPath) -> YamlNode:
        if not event.style and event.value in _NULLS and not (event.tag or "").endswith(":str"):
            return YamlNode(None, self._line)
        try:
            return YamlNode(_whole(event.value), self._line, weight=1 + len(event.value) // 16)
        except UnicodeError:
            raise self._error(self._line, path, "an escape gives half a character") from None

    def _alias(self, anchor: str, path: KeyPath) -> YamlNode:
        if anchor not in self._anchors:
            cause = f"no anchor &{anchor} comes before; put text that starts with * in quotes"
            raise self._error(self._line, path, cause)
        node = self._anchors[anchor]
        self._repeated += node.weight
        if self._repeated > MAX_REPEATED or len(path) + node.depth > MAX_DEPTH:
            raise self._error(self._line, path, "aliases make the document too large")
        return replace(node, line=self._line)

    def _items(self, path: KeyPath) -> dict[str | int, YamlNode]:
        items: dict[str | int, YamlNode] = {}
        while not isinstance(event := self._next(), events.SequenceEndEvent):
            items[len(items)] = self._node(event, (*path, len(items)))
        return items

    def _entries(self, path: KeyPath) -> dict[str | int, YamlNode]:
        own: dict[str | int, YamlNode] = {}
        merged: dict[str | int, YamlNode] = {}
        while not isinstance(event := self._next(), events.MappingEndEvent):
            key = self._node(event, (*path, "?"))
            if not isinstance(key.data, str):
                raise self._error(key.line, path, "a key must be plain text")
            value = replace(self._node(self._next(), (*path, key.data)), line=key.line)
            if key.data == "<<" and not getattr(event, "style", None):
                merged = self._merged(value, path) | merged
            elif key.data in own:
                cause = f"this key is repeated; the first is on line {own[key.data].line}"
                self._faults.append(Fault(self._name, key.line, (*path, key.data), cause))
            else:
                own[key.data] = value
        return merged | own

    def _merged(self, value: YamlNode, path: KeyPath) -> dict[str | int, YamlNode]:
        merged: dict[str | int, YamlNode] = {}
        for source in value.children.values() if isinstance(value.data, list) else [value]:
            if not isinstance(source.data, dict):
                raise self._error(value.line, path, "<< takes a mapping, or a list of mappings")
            merged = source.children | merged  # The earlier one wins.
        return merged
