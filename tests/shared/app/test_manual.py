import re
from typing import get_args

from pydantic import BaseModel

from hpcf.settings import HpcfSettings
from tests.paths import ROOT
from vpcf.settings import VpcfSettings

MANUAL = ROOT / "docs/configuration.md"


def blocks_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for each in get_args(annotation) for model in blocks_in(each)]


def keys_of(model, prefix=""):
    for name, field in model.model_fields.items():
        key = prefix + (field.alias or name)
        if blocks := blocks_in(field.annotation):
            yield from (inner for block in blocks for inner in keys_of(block, f"{key}."))
        else:
            yield key


def test_manual_has_a_row_for_every_key_and_for_no_other():
    rows = set(re.findall(r"^\| `([\w.]+)` \|", MANUAL.read_text(), re.M))
    keys = {*keys_of(VpcfSettings), *keys_of(HpcfSettings)}
    blocks = {key[: dot.start()] for key in keys for dot in re.finditer(r"\.", key)}

    assert rows - blocks == keys
