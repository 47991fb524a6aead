"""`lists:`, subscribers by the million, under a name.

Whoever reads a policy from disk packs its lists into it. So a policy is whole wherever it goes,
and compiling one, which may have come over the admin API, opens no file.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Self

from pydantic import ConfigDict, Field, WithJsonSchema, model_validator

from shared.config import Document, DocumentError
from shared.config.fields import Model
from shared.policy.exports import read_export
from shared.policy.supi_list import SupiList


class ListModel(Model):
    """The subscribers in an export."""

    file: str | None = Field(None, description="A CSV or text file, from this file's folder.")
    column: Annotated[str, WithJsonSchema({"type": ["string", "integer"]})] | None = Field(
        None, description="Its heading, or its number from 1. Without it, the column is guessed."
    )
    packed: str | None = Field(None, description="As `pcf-testbed policy pack` writes it.")

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.model_fields_set - {"column"} != {"file"} and self.model_fields_set != {"packed"}:
            raise ValueError("give file, and perhaps column")
        return self


class _Lists(Model):
    model_config = ConfigDict(extra="ignore")

    lists: dict[str, ListModel] = Field(default_factory=dict)


def pack_lists(document: Document, folder: Path, serves: Callable[[str], bool]) -> Document:
    """Return the policy with each list's SUPIs in place of its file. Raises DocumentError."""
    if not isinstance(document.data, dict) or not document.data.get("lists"):
        return document
    sources = document.validate(_Lists).lists
    lists, errors = dict(document.data["lists"]), []
    for name, source in sources.items():
        if source.file is None:
            continue
        path = folder / (Path(source.file).expanduser() if source.file[:2] == "~/" else source.file)
        try:
            if not path.is_file():
                raise ValueError("there is no such file")
            lists[name] = {"packed": read_export(path, source.column, serves).pack()}
        except DocumentError as error:
            errors.append(error)
        except (OSError, ValueError) as error:
            cause = f"{path}: {getattr(error, 'strerror', error)}"
            errors.append(document.error(("lists", name, "file"), cause))
    DocumentError.raise_all(errors)
    return replace(document, data=document.data | {"lists": lists})


def unpack_lists(document: Document, lists: Mapping[str, ListModel]) -> dict[str, SupiList]:
    """Raises DocumentError."""
    unpacked = {}
    for name, source in lists.items():
        if source.packed is None:
            cause = "a policy that is sent cannot name a file; send what this prints: "
            raise document.error(("lists", name, "file"), cause + "pcf-testbed policy pack FILE")
        try:
            unpacked[name] = SupiList.unpack(source.packed)
        except ValueError as error:
            raise document.error(("lists", name, "packed"), str(error)) from None
    return unpacked
