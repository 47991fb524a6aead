"""The fixed names that metrics and the log give to SBI operations."""

import re

_UE_POLICIES = "/npcf-ue-policy-control/v1/policies"
_AM_POLICIES = "/npcf-am-policy-control/v1/policies"
# By the method and the end of the URI. The first match counts, and the most frequent come first.
_OPERATIONS = {
    "n1n2_transfer": "POST .*/n1-n2-messages",
    "n1n2_subscribe": "POST .*/n1-n2-messages/subscriptions",
    "n1_message_notify": "POST .*/n1-message",
    "ue_policy_create": f"POST .*{_UE_POLICIES}/?",
    "ue_policy_read": f"GET .*{_UE_POLICIES}/[^/]+",
    "ue_policy_update": f"POST .*{_UE_POLICIES}/[^/]+/update",
    "ue_policy_delete": f"DELETE .*{_UE_POLICIES}/[^/]+",
    "am_policy_create": f"POST .*{_AM_POLICIES}/?",
    "am_policy_read": f"GET .*{_AM_POLICIES}/[^/]+",
    "am_policy_update": f"POST .*{_AM_POLICIES}/[^/]+/update",
    "am_policy_delete": f"DELETE .*{_AM_POLICIES}/[^/]+",
    "nf_management": "[A-Z]+ .*/nnrf-nfm/.*",
    "nf_status_notify": "POST .*/npcf-callback/v1/nf-status/.*",
    "nf_discovery": "GET .*/nnrf-disc/.*",
    "access_token": "POST .*/oauth2/token",
    "udr_query": "GET .*/nudr-dr/.*",
    "udr_change": "[A-Z]+ .*/nudr-dr/.*",
    "udr_notify": "POST .*/npcf-callback/v1/udr/.*",
    "amf_status_subscription": "[A-Z]+ .*/namf-comm/v1/subscriptions(?:/[^/]+)?",
    "amf_status_notify": "POST .*/npcf-callback/v1/amf-status/.*",
    "n1n2_unsubscribe": "DELETE .*/n1-n2-messages/subscriptions/[^/]+",
    "n1n2_transfer_failure_notify": "POST .*/failure",
    "update_notify": "POST .*/update",
    "terminate_notify": "POST .*/terminate",
}
_OPERATION = re.compile("|".join(f"(?P<{name}>{uri})" for name, uri in _OPERATIONS.items()))


def operation_of(method: str, uri: str) -> str:
    match = _OPERATION.fullmatch(f"{method} {uri}")
    return (match and match.lastgroup) or "other"
