"""A parsed file that remembers the line of each value."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, reduce
from os import PathLike
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import BaseModel, ValidationError

from shared.config.causes import FromDocument, explain
from shared.config.errors import DocumentError, Fault, KeyPath
from shared.config.syntax import YamlNode, decode_text, parse_json, parse_yaml

MAX_FILE = 64 * 2**20

M = TypeVar("M", bound=BaseModel)


@dataclass(frozen=True, slots=True)
class Document:
    name: str
    data: Any  # Dicts, lists, strings and None. Aliases share objects, so do not change it.
    _root: Callable[[], YamlNode | None] = field(repr=False)
    _prefix: KeyPath = ()

    @classmethod
    def read(cls, path: str | PathLike[str]) -> Self:
        try:
            with Path(path).open("rb") as file:
                octets = file.read(MAX_FILE + 1)
        except FileNotFoundError:
            cause = "there is no such file"
        except IsADirectoryError:
            cause = "this is a directory, not a file"
        except (OSError, ValueError) as error:
            cause = f"cannot read the file: {getattr(error, 'strerror', error)}"
        else:
            if len(octets) <= MAX_FILE:
                return cls.parse(octets, str(path))
            cause = f"the file is larger than {MAX_FILE // 2**20} MiB"
        raise DocumentError(Fault(str(path), None, (), cause))

    @classmethod
    def parse(cls, data: bytes | str, name: str) -> Self:
        text = (data if isinstance(data, str) else decode_text(data, name)).lstrip("\ufeff")
        try:
            # JSON is read a second time only if a line number is needed.
            return cls(name, parse_json(text), cache(lambda: _lines_of_json(text)))
        except ValueError:
            root = parse_yaml(text, name)
        return cls(name, root.data, lambda: root)

    def child(self, *path: str | int) -> Self:
        """A subtree, whose errors keep the file, lines and keys. It is empty if it is absent."""
        return replace(self, data=reduce(_inside, path, self.data), _prefix=self._prefix + path)

    def validate(self, model: type[M]) -> M:
        data = {} if self.data is None else self.data
        try:
            return model.model_validate(data, context=FromDocument())
        except ValidationError as error:
            faults = [self._fault(path, cause) for path, cause in explain(error, data)]
        raise DocumentError(*faults)

    def error(self, path: Sequence[str | int], cause: str) -> DocumentError:
        return DocumentError(self._fault(path, cause))

    def place(self, path: Sequence[str | int]) -> str:
        """`file:line`, for a cause that points to a second place."""
        return self._fault(path, "").place

    def _fault(self, path: Sequence[str | int], cause: str) -> Fault:
        keys = (*self._prefix, *_as_written(path, self.data))
        root = self._root()
        return Fault(self.name, root.line_of(keys) if root else None, keys, cause)


def _as_written(path: Sequence[str | int], data: Any) -> Iterator[str | int]:
    """Leave out the index of a single item that has no brackets around it."""
    for key in path:
        if key != 0 or isinstance(data, list):
            yield key
            data = _inside(data, key)


def _inside(data: Any, key: str | int) -> Any:
    try:
        return None if isinstance(data, str) else data[key]
    except (LookupError, TypeError):
        return None


def _lines_of_json(text: str) -> YamlNode | None:
    try:
        return parse_yaml(text.replace("\t", " "), "")
    except DocumentError:
        return None
