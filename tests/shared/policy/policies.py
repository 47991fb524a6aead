"""Short ways to write a policy and to ask it."""

import json

import pytest

from shared.config import Document, DocumentError
from shared.plmn import Plmn
from shared.policy.decision import UeFacts
from shared.policy.policy import compile_policy

HOME = Plmn("001", "01")
VISITED = Plmn("999", "70")
SUPI = "imsi-001010000000001"
DEFAULT_RULE = "000dff000101000700050100020803"
ROUTE = {"precedence": 1, "pdu_session_type": "ipv4v6"}


def compiled(policy, name="policy.yaml", **options):
    text = policy if isinstance(policy, str | bytes) else json.dumps(policy, indent=1)
    defaults = {"plmn": HOME, "visited": False, "size_limit": 2000, "section_limit": 900}
    return compile_policy(Document.parse(text, name), **defaults | options)


def faults(policy, **options):
    with pytest.raises(DocumentError) as caught:
        compiled(policy, **options)
    return str(caught.value).splitlines()


def ue(**facts):
    return UeFacts(**{"supi": SUPI, "home_plmn": HOME, "serving_plmn": HOME} | facts)


def rule(precedence, traffic=None, routes=ROUTE):
    return {"precedence": precedence, "traffic": traffic or {"dnn": "a"}, "routes": routes}


def ursp(*rules):
    return {"ursp": list(rules)}


def section(upsc, *parts, **when):
    return {"upsc": upsc, "when": when, "parts": list(parts) or {"type": 1, "hex": DEFAULT_RULE}}


def sections(*each, **keys):
    return {"sections": list(each), **keys}


def sent(decision):
    """The type and contents of each part, by UPSC."""
    return {
        upsc: [(part.type, part.contents.hex()) for part in each.instruction.parts]
        for upsc, each in decision.sections.items()
    }
