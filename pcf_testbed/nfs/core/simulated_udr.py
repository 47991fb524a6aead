"""A small UDR: documents by path, the queries that a PCF makes, and change notifications."""

import json
from typing import Any
from urllib.parse import parse_qs, quote, unquote, urlsplit

from pcf_testbed.nfs.nf import SimulatedNf
from pcf_testbed.wire.json_body import Json, merge_patch, respond
from shared.sbi.message import JSON, Call, HttpRoute, Request, Response, Transport, media_type
from shared.sbi.problem import ProblemError

API = "/nudr-dr/v2"
MERGE_PATCH = "application/merge-patch+json"

_DATA_SETS = ("policy-data", "application-data", "subscription-data")
_VN_GROUPS = "/subscription-data/group-data/5g-vn-groups"
_POLICY_DATA = {  # Each resource, and its attribute in a PolicyDataChangeNotification.
    "/policy-data/ues/{id}/ue-policy-set": "uePolicySet",
    "/policy-data/ues/{id}/am-data": "amPolicyData",
    "/policy-data/ues/{id}/sm-data": "smPolicyData",
    "/policy-data/plmns/{id}/ue-policy-set": "plmnUePolicySet",
    "/policy-data/bdt-data/{id}": "bdtData",
}
_APPLICATION_DATA = {  # Each collection, its DataInd, and its attribute in a notification.
    "/application-data/serviceParamData": ("SVC_PARAM", "serParamData"),
    "/application-data/bdtPolicyData": ("BDT", "bdtPolicyData"),
}


class Udr(SimulatedNf):
    """`documents` are by their path below the API's root. Provision with `put` and `delete`."""

    def __init__(self, transport: Transport, origin: str) -> None:
        super().__init__(transport, origin)
        self.documents: dict[str, Json] = {}
        self.subscriptions: dict[str, Json] = {}  # By path too.

    @property
    def routes(self) -> list[HttpRoute]:
        items = [*_POLICY_DATA, *(each + "/{id}" for each in (*_APPLICATION_DATA, _VN_GROUPS))]
        handlers = {
            "GET": self._get,
            "PUT": self._put,
            "PATCH": self._patch,
            "DELETE": self._delete,
        }
        return [
            HttpRoute("GET", API + _VN_GROUPS + "/internal", self._query_groups),
            *(HttpRoute("GET", API + collection, self._query) for collection in _APPLICATION_DATA),
            *(
                HttpRoute(method, API + item, handler)
                for item in items
                for method, handler in handlers.items()
            ),
            *(
                HttpRoute("POST", f"{API}/{each}/subs-to-notify", self._subscribe)
                for each in _DATA_SETS
            ),
            *(
                HttpRoute("DELETE", f"{API}/{each}/subs-to-notify/{{id}}", self._unsubscribe)
                for each in _DATA_SETS
            ),
        ]

    def put(self, path: str, document: Json) -> None:
        earlier, self.documents[path] = self.documents.get(path), document
        self._notify(path, earlier)

    def delete(self, path: str) -> None:
        self._notify(path, self.documents.pop(path))

    async def _get(self, call: Call) -> Response:
        return respond(200, self._existing(_path(call)))

    async def _put(self, call: Call) -> Response:
        path, document = _path(call), _object(call, JSON)
        is_new = path not in self.documents
        self.put(path, document)
        return respond(201, document, location=self._uri(path)) if is_new else Response(204)

    async def _patch(self, call: Call) -> Response:
        path = _path(call)
        self.put(path, merge_patch(self._existing(path), _object(call, MERGE_PATCH)))
        return Response(204)

    async def _delete(self, call: Call) -> Response:
        self._existing(_path(call))
        self.delete(_path(call))
        return Response(204)

    async def _query(self, call: Call) -> Response:
        query = parse_qs(urlsplit(call.request.uri).query)
        wish = {
            "supis": query.get("supis"),
            "internalGroupIds": query.get("internal-group-ids"),
            "anyUeInd": query.get("any-ue") == ["true"],
        }
        found = [each for each in self._members(_path(call)).values() if _passes(each, wish)]
        return Response(200, {"content-type": JSON}, json.dumps(found).encode())

    async def _query_groups(self, call: Call) -> Response:
        query = parse_qs(urlsplit(call.request.uri).query)
        wanted = ",".join(query.get("internal-group-ids", ())).split(",")
        groups = self._members(_VN_GROUPS).items()
        found = {
            name: each for name, each in groups if each.get("internalGroupIdentifier") in wanted
        }
        if not found:
            raise ProblemError(404, "DATA_NOT_FOUND", "no such group")
        return respond(200, found)

    async def _subscribe(self, call: Call) -> Response:
        subscription, path = _object(call, JSON), f"{_path(call)}/{self.new_id()}"
        if not isinstance(_callback(subscription), str):
            raise ProblemError(400, "MANDATORY_IE_MISSING", "there is no URI to notify")
        self.subscriptions[path] = subscription
        return respond(201, subscription, location=self._uri(path))

    async def _unsubscribe(self, call: Call) -> Response:
        if self.subscriptions.pop(_path(call), None) is None:
            raise ProblemError(404, "SUBSCRIPTION_NOT_FOUND", "no such subscription")
        return Response(204)

    def _existing(self, path: str) -> Json:
        if path not in self.documents:
            raise ProblemError(404, "DATA_NOT_FOUND", "no such data")
        return self.documents[path]

    def _members(self, collection: str) -> dict[str, Json]:
        named = ((path.rpartition("/"), each) for path, each in self.documents.items())
        return {name: each for (parent, _, name), each in named if parent == collection}

    def _uri(self, path: str) -> str:
        return self.origin + API + quote(path, safe="/@")

    def _notify(self, path: str, earlier: Json | None) -> None:
        versions = [each for each in (earlier, self.documents.get(path)) if each is not None]
        body = json.dumps(self._notification(path)).encode()
        for subscription in self.subscriptions.values():
            if _covers(subscription, path, versions):
                request = Request("POST", _callback(subscription), {"content-type": JSON}, body)
                self.background.start(self.send_with_retries(request))

    def _notification(self, path: str) -> Json | list[Json]:
        document, uri = self.documents.get(path), self._uri(path)
        if application := _APPLICATION_DATA.get(path.rpartition("/")[0]):
            return [{"resUri": uri} | ({} if document is None else {application[1]: document})]
        if path.startswith(_VN_GROUPS):
            change = (
                {"op": "REMOVE"} if document is None else {"op": "REPLACE", "newValue": document}
            )
            return {"notifyItems": [{"resourceId": uri, "changes": [change | {"path": ""}]}]}
        if document is None:
            return [{"delResources": [uri]}]
        _, _, owners, owner, *rest = path.split("/")
        attribute = _POLICY_DATA["/".join(("/policy-data", owners, "{id}", *rest))]
        identities: dict[str, Json] = {
            "ues": {"ueId": owner},
            "plmns": {"plmnId": {"mcc": owner[:3], "mnc": owner[3:]}},
            "bdt-data": {"bdtRefId": owner},
        }
        return [{attribute: document, **identities[owners]}]


def _path(call: Call) -> str:
    return unquote(urlsplit(call.request.uri).path.partition(API)[2])


def _object(call: Call, expected: str) -> Json:
    if media_type(call.request.headers) != expected:
        raise ProblemError(415, None, f"the media type is not {expected}")
    try:
        value = json.loads(call.request.body)
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise ProblemError(400, "INVALID_MSG_FORMAT", "the body is not a JSON object")
    return value


def _callback(subscription: Json) -> Any:
    return subscription.get("notificationUri") or subscription.get("callbackReference")


def _covers(subscription: Json, path: str, versions: list[Json]) -> bool:
    if application := _APPLICATION_DATA.get(path.rpartition("/")[0]):
        filters = [f for f in subscription.get("dataFilters", ()) if f["dataInd"] == application[0]]
        return any(_passes(version, each) for each in filters for version in versions)
    monitored = (
        unquote(uri.partition(API)[2]) for uri in subscription.get("monitoredResourceUris", ())
    )
    return any(f"{path}/".startswith(f"{each}/") for each in monitored)


def _passes(entry: Json, wish: Json) -> bool:
    return (
        (not wish.get("supis") or entry.get("supi") in wish["supis"])
        and (
            not wish.get("internalGroupIds")
            or entry.get("interGroupId") in wish["internalGroupIds"]
        )
        and (not wish.get("anyUeInd") or entry.get("anyUeInd") is True)
    )
