"""Our models against the OpenAPI files of Rel-18, in the edition of 2025-03."""

from functools import cache

import pytest
import yaml

from shared.sbi import common, namf, ue_policy
from tests.needs import OPENAPI_DIR, needs_openapi

pytestmark = needs_openapi

FILES = {
    common: "TS29571_CommonData.yaml",
    namf: "TS29518_Namf_Communication.yaml",
    ue_policy: "TS29525_Npcf_UEPolicyControl.yaml",
}
ELSEWHERE = {"ConfiguredSnssai": "TS29531_Nnssf_NSSelection.yaml"}
# These hold what several of the specification's types have in common.
SHARED_BY = {
    "AccessLocation": ["NrLocation", "EutraLocation", "N3gaLocation"],
    "UeContext": ["PolicyAssociationRequest", "PolicyAssociationUpdateRequest"],
    "Provisioned": ["PolicyAssociation", "PolicyUpdate"],
}
MODELS = [
    pytest.param(ELSEWHERE.get(name, FILES[module]), model, id=name)
    for module in FILES
    for name, model in vars(module).items()
    if getattr(model, "__module__", "") == module.__name__ and getattr(model, "model_fields", None)
]


@cache
def schemas(file):
    text = (OPENAPI_DIR / "2025-03" / file).read_text(encoding="utf-8-sig").replace("\t", " ")
    return yaml.load(text, yaml.CSafeLoader)["components"]["schemas"]


@pytest.mark.parametrize(("file", "model"), MODELS)
def test_a_model_has_the_specifications_names_and_required_attributes(file, model):
    types = [schemas(file)[name] for name in SHARED_BY.get(model.__name__, [model.__name__])]
    named = {name for each in types for name in each["properties"]}
    required = set.intersection(*(set(each.get("required", ())) for each in types))
    fields = model.model_fields

    assert set(fields) <= named
    assert {name for name in fields if fields[name].is_required()} == required & set(fields)
