"""Release 0.1 stored the attributes of Rel-18 unread, whatever a peer had put in them."""

import json

import pytest

from shared.sbi import storable
from shared.sbi.ue_policy import PolicyAssociationRequest

REQUEST = {"notificationUri": "http://amf/1", "supi": "imsi-001010000000001", "suppFeat": "1ff"}


def load(**attributes):
    return storable.decoder(PolicyAssociationRequest)(json.dumps(REQUEST | attributes).encode())


def test_a_malformed_attribute_that_we_now_read_does_not_cost_the_record():
    request = load(accessTypes="3GPP_ACCESS", a2xCapab=["UU"])
    assert (request.supi, request.accessTypes, request.a2xCapab) == (REQUEST["supi"], None, ["UU"])


def test_any_other_malformed_attribute_is_still_an_error():
    with pytest.raises(ValueError, match="supi"):
        load(supi=1)
