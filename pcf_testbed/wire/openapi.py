"""Checking exchanges against 3GPP's OpenAPI files, which the user supplies."""

import base64
import json
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, cast
from urllib.parse import parse_qsl

import yaml
from jsonschema import Draft4Validator, FormatChecker, ValidationError
from jsonschema.exceptions import best_match
from referencing import Registry, Resource
from referencing.exceptions import Unresolvable
from referencing.jsonschema import DRAFT4

from pcf_testbed.wire.exchange import Exchange, Operation
from pcf_testbed.wire.json_body import Json, read
from shared.sbi.message import JSON, PROBLEM_JSON, Request, Response, media_type
from shared.sbi.multipart import MULTIPART
from shared.sbi.problem import ProblemError

_NPCF = "TS29525_Npcf_UEPolicyControl.yaml"
_AM = "TS29507_Npcf_AMPolicyControl.yaml"
_NAMF = "TS29518_Namf_Communication.yaml"
_EVENTS = "TS29523_Npcf_EventExposure.yaml"
_COMMON = "TS29571_CommonData.yaml"
_MESSAGES = "/ue-contexts/{ueContextId}/n1-n2-messages"
_SUBSCRIPTIONS = _MESSAGES + "/subscriptions"
_MOST_QUOTED = 200

# File, path and method; for a callback, also the end of its expression.
_OPERATIONS = {
    Operation.CREATE: (_NPCF, "/policies", "post", ""),
    Operation.READ: (_NPCF, "/policies/{polAssoId}", "get", ""),
    Operation.UPDATE: (_NPCF, "/policies/{polAssoId}/update", "post", ""),
    Operation.DELETE: (_NPCF, "/policies/{polAssoId}", "delete", ""),
    Operation.NOTIFY: (_NPCF, "/policies", "post", "/update"),
    Operation.TERMINATE: (_NPCF, "/policies", "post", "/terminate"),
    Operation.SUBSCRIBE: (_NAMF, _SUBSCRIPTIONS, "post", ""),
    Operation.UNSUBSCRIBE: (_NAMF, _SUBSCRIPTIONS + "/{subscriptionId}", "delete", ""),
    Operation.TRANSFER: (_NAMF, _MESSAGES, "post", ""),
    Operation.N1_NOTIFY: (_NAMF, _SUBSCRIPTIONS, "post", "n1NotifyCallbackUri}"),
    Operation.TRANSFER_FAILURE: (_NAMF, _MESSAGES, "post", "n1n2FailureTxfNotifURI}"),
}
# The files of what else is judged, by the part of the path that comes before their own paths.
_CORE_APIS = {
    "/nnrf-nfm/v1": "TS29510_Nnrf_NFManagement.yaml",
    "/nnrf-disc/v1": "TS29510_Nnrf_NFDiscovery.yaml",
    "(?=/oauth2/token)": "TS29510_Nnrf_AccessToken.yaml",
    "/namf-comm/v1(?=/subscriptions)": _NAMF,
    "/nudr-dr/v[12](?=/policy-data/)": "TS29519_Policy_Data.yaml",
    "/nudr-dr/v[12](?=/application-data/)": "TS29519_Application_Data.yaml",
    "/nudr-dr/v[12](?=/subscription-data/)": "TS29505_Subscription_Data.yaml",
}
_FORM = "application/x-www-form-urlencoded"
_ANY_ERROR = {
    "content": {PROBLEM_JSON: {"schema": {"$ref": f"{_COMMON}#/components/schemas/ProblemDetails"}}}
}

_FORMATS = FormatChecker(["uuid"])


@_FORMATS.checks("byte", raises=ValueError)
def _is_base64(value: object) -> bool:
    if isinstance(value, str):
        base64.b64decode(value, validate=True)
    return True


class OpenApiError(Exception):
    """The folder does not hold what is needed."""


class OpenApi:
    """The files of one release. Each is read when it is first needed."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._registry: Registry[Any] = Registry(retrieve=self._retrieve)  # type: ignore[call-arg]
        for name in (_NPCF, _NAMF, _COMMON):
            if not (folder / name).is_file():
                raise OpenApiError(f"{folder} has no {name}; name the folder of one release")

    def faults(self, exchange: Exchange) -> list[str]:
        """What is wrong with the request and its response. Other APIs are not judged."""
        is_other = exchange.operation is Operation.OTHER
        operation = self._core_operation(exchange) if is_other else self._operation(exchange)
        if operation is None:
            return []
        name = operation.get("operationId", "notification") if is_other else exchange.name
        faults = [
            f"{name} request: {fault}"
            for fault in self._check(exchange.request, operation.get("requestBody", {}))
        ]
        if response := exchange.response:
            faults += [
                f"{name} {response.status} response: {fault}"
                for fault in self._check_response(response, operation["responses"])
            ]
        return faults

    def schema_faults(self, file: str, schema: str, value: object) -> list[str]:
        """What is wrong with a value, as the named schema of that file."""
        return self._validate({"$ref": f"{file}#/components/schemas/{schema}"}, value)

    def _core_operation(self, exchange: Exchange) -> Json | None:
        """Not every release's folder has every file."""
        if "eventNotifs" in exchange.json and (self._folder / _EVENTS).is_file():
            subscribe = _load(self._folder, _EVENTS)["paths"]["/subscriptions"]["post"]
            [callback] = subscribe["callbacks"]["PcEventNotification"].values()
            return cast(Json, callback["post"])
        for prefix, file in _CORE_APIS.items():
            api = re.search(prefix, exchange.path)
            if api and (self._folder / file).is_file():
                paths = _load(self._folder, file)["paths"].items()
                # A fixed segment goes before a variable one.
                for path, item in sorted(paths, key=lambda each: each[0].count("{")):
                    if re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", path), exchange.path[api.end() :]):
                        return cast(Json | None, item.get(exchange.request.method.lower()))
        return None

    def _operation(self, exchange: Exchange) -> Json:
        name = exchange.operation
        file, path, method, callback = _OPERATIONS[name]
        file = _AM if exchange.is_am and file == _NPCF else file
        try:
            operation: Json = _load(self._folder, file)["paths"][path][method]
            if callback:
                [operation] = [
                    item["post"]
                    for expressions in operation["callbacks"].values()
                    for expression, item in expressions.items()
                    if expression.endswith(callback)
                ]
        except (KeyError, TypeError, ValueError):
            raise OpenApiError(f"{self._folder / file} does not describe {name}") from None
        return operation

    def _check_response(self, response: Response, responses: Json) -> Iterator[str]:
        described: Json = responses.get(str(response.status), {})
        if not described and response.status < 400:
            yield "the operation has no such status"
            return
        if "$ref" in described:
            file, _, pointer = described["$ref"].partition("#")
            described = _load(self._folder, file)
            for step in pointer.split("/")[1:]:
                described = described[step]
        if response.status >= 400 and "content" not in described:
            described = _ANY_ERROR
        for header, rule in described.get("headers", {}).items():
            if rule.get("required") and header.lower() not in response.headers:
                yield f"the {header} header is missing"
        if response.body or response.ok:  # An error need not have a body (TS 29.501 4.8.2).
            yield from self._check(response, described)

    def _check(self, message: Request | Response, described: Json) -> Iterator[str]:
        content = described.get("content", {})
        if not content or not message.body:
            if content or message.body:
                yield "the body is missing" if content else "there should be no body"
            return
        kind = media_type(message.headers)
        if kind in content:
            schema = content[kind]["schema"]
            schema = schema["properties"]["jsonData"] if kind == MULTIPART else schema
        elif kind == MULTIPART and JSON in content:  # N24 has no other way to carry N2 policy.
            schema = content[JSON]["schema"]
        else:
            yield f"the media type is {kind[:_MOST_QUOTED]!a}, not {' or '.join(content)}"
            return
        try:
            value = _value(message, kind)
        except ProblemError as problem:
            yield _plain(problem.detail)
        except (ValueError, RecursionError):
            yield "the body is malformed"
        else:
            yield from self._validate(schema, value, is_request=isinstance(message, Request))

    def _validate(self, schema: Json, value: object, *, is_request: bool = False) -> list[str]:
        validator = Draft4Validator(schema, registry=self._registry, format_checker=_FORMATS)
        try:
            errors = validator.iter_errors(cast(Any, value))
            return sorted(
                _describe(each) for each in errors if not (is_request and _lacks_read_only(each))
            )
        except Unresolvable as error:
            raise OpenApiError(f"{self._folder} cannot supply {error.ref}") from None

    def _retrieve(self, name: str) -> Resource[Any]:
        return DRAFT4.create_resource(_load(self._folder, name))


def _value(message: Request | Response, kind: str) -> object:
    if kind == _FORM:  # An object in a form is written as JSON.
        form = parse_qsl(message.body.decode())
        return {name: json.loads(text) if text[0] in "{[" else text for name, text in form}
    return read(message).json if kind == MULTIPART else json.loads(message.body)


@cache
def _load(folder: Path, name: str) -> Any:
    path = folder / Path(name).name
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    try:
        # Some of 3GPP's files have tabs where YAML allows none.
        text = path.read_text(encoding="utf-8-sig").replace("\t", " ")
        document = yaml.load(text, _as_yaml_1_2(loader))
        if name == _NPCF:
            # The text lets null delete one area (TS 29.525 4.2.3.3), and the schema forgets it.
            pras = document["components"]["schemas"]["PolicyUpdate"]["properties"]["pras"]
            pras["additionalProperties"]["nullable"] = True
        # Failure is one of an enumeration and any string, which every listed value would fail.
        if name == "TS29522_ServiceParameter.yaml":
            failure = document["components"]["schemas"].get("Failure", {})
            failure["anyOf"] = failure.pop("oneOf", None) or failure.get("anyOf", [{}])
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise OpenApiError(f"{path} cannot be read: {error}") from None
    except (KeyError, TypeError):
        raise OpenApiError(f"{path} does not describe PolicyUpdate") from None
    return _as_json_schema(document, name)


def _as_yaml_1_2(loader: Any) -> Any:
    """In YAML 1.1, enumeration values such as ON and NO would be booleans."""
    resolvers = {
        first: [rule for rule in rules if not rule[0].endswith(":bool") or first in "tTfF"]
        for first, rules in loader.yaml_implicit_resolvers.items()
    }
    return type("Loader", (loader,), {"yaml_implicit_resolvers": resolvers})


def _as_json_schema(node: Any, file: str) -> Any:
    """Name the file in every $ref, and spell out `nullable`, which JSON Schema lacks."""
    if isinstance(node, list):
        return [_as_json_schema(item, file) for item in node]
    if not isinstance(node, dict):
        return node
    schema = {str(key): _as_json_schema(value, file) for key, value in node.items()}
    if isinstance(schema.get("$ref"), str) and schema["$ref"].startswith("#"):
        schema["$ref"] = file + schema["$ref"]
    if schema.get("nullable") is True:
        return {"anyOf": [schema, {"type": "null"}]}
    return schema


def _lacks_read_only(error: ValidationError) -> bool:
    """In OpenAPI 3.0, an attribute that is required and readOnly is required of responses only."""
    properties = cast(Json, error.schema).get("properties", {})
    return error.validator == "required" and any(
        rule.get("readOnly") and error.message.startswith(repr(name))
        for name, rule in properties.items()
    )


def _describe(error: ValidationError) -> str:
    while error.context and error.validator == "anyOf":  # Say why the likeliest choice failed.
        error = best_match([each for each in error.context if each.validator_value != "null"])
    pointer = "".join(f"/{step}" for step in error.absolute_path) or "/"
    return f"{_plain(pointer)}: {_plain(error.message)}"


def _plain(text: str) -> str:
    if len(text) > _MOST_QUOTED:
        text = f"{text[: _MOST_QUOTED // 2]}...{text[-_MOST_QUOTED // 2 :]}"
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
