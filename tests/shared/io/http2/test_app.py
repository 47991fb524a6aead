"""The application as curl sees it, over both versions of HTTP."""

import gc
import json

import pytest
from aiohttp import web
from structlog.testing import capture_logs

from pcf_testbed.virtual_time.tasks import until
from shared.io.http2.limits import MIB
from tests.needs import needs
from tests.shared.io.http2.peers import run

pytestmark = needs("curl")


@pytest.fixture(params=["--http2-prior-knowledge", "--http1.1"])
def curl(request):
    async def fetch(uri, *options, body=None):
        """Return the heads, in lower case, and the body."""
        upload = [] if body is None else ["--data-binary", "@-"]
        command = ["curl", "-sSi", "--noproxy", "*", request.param, *options, *upload, uri]
        heads, _, content = (await run(*command, stdin=body or b"")).rpartition(b"\r\n\r\n")
        return heads.decode().lower() + "\r\n", content

    return fetch


def problem(heads, body):
    assert "content-type: application/problem+json\r\n" in heads
    assert "server: pcf-1\r\n" in heads
    details = json.loads(body)
    assert f" {details['status']} " in heads
    return details["status"], details.get("cause")


async def test_handler_gets_the_uri_as_sent_and_variables_decoded(serve, curl):
    uri = (await serve()).uri("things/a%2Fb%20c?x=%2F")
    _, body = await curl(uri, "-H", "X-Twice: 1", "-H", "x-twice: 2", "-H", b"x-odd: \xff")
    seen = json.loads(body)
    assert (seen["uri"], seen["params"]) == (uri, {"name": "a/b c"})
    assert (seen["headers"]["x-twice"], seen["headers"]["x-odd"]) == ("1, 2", "\ufffd")


async def test_body_of_exactly_the_limit_passes(serve, curl):
    _, body = await curl((await serve()).uri("echo"), body=b"x" * MIB)
    assert body == b"x" * MIB


async def test_interim_response_comes_ahead_of_a_bare_204(serve, curl):
    heads, _ = await curl((await serve()).uri("things/1"), "-X", "DELETE")
    interim, final = heads.split("\r\n\r\n")
    assert " 102 " in interim and "x-progress: half" in interim
    assert " 204 " in final and "content-" not in final


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("faults/problem", (400, "USER_UNKNOWN")),
        ("faults/header", (500, "SYSTEM_FAILURE")),
        ("nothing", (404, None)),
        ("../../other/v1/echo", (404, None)),
        ("../v2/echo", (400, "INVALID_API")),
        ("things/1/nothing", (404, "RESOURCE_URI_STRUCTURE_NOT_FOUND")),
    ],
)
async def test_errors_are_problem_details(serve, curl, path, expected):
    assert problem(*await curl((await serve()).uri(path))) == expected


async def test_wrong_method_gets_405_with_allow(serve, curl):
    heads, body = await curl((await serve()).uri("things/1"), "-X", "PUT")
    assert problem(heads, body) == (405, None)
    assert "allow: delete, get\r\n" in heads


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [("PUT", "things/1", 501), ("PUT", "other", 501), ("POST", "things/1", 405), ("GET", "x", 404)],
)
async def test_method_that_no_resource_of_the_api_has_gets_501(serve, curl, method, path, status):
    """TS 29.500 5.2.7.2."""
    uri = (await serve(is_pcf=True)).uri(path)
    assert problem(*await curl(uri, "-X", method)) == (status, None)


async def test_unknown_query_parameter_is_refused_unless_the_method_is_safe(serve, curl):
    """TS 29.500 5.2.9."""
    site = await serve(is_pcf=True)
    heads, body = await curl(site.uri("echo?dry-run=true&ck=1"), body=b"{}")
    assert problem(heads, body) == (400, "INVALID_QUERY_PARAM")
    assert [each["param"] for each in json.loads(body)["invalidParams"]] == ["query dry-run"]
    assert (await curl(site.uri("echo?ck=1"), body=b"{}"))[1] == b"{}"
    assert (await curl(site.uri("octets/1?dry-run=true")))[1] == bytes(1)


async def test_curl_gets_the_reason_for_a_wrong_content_length(serve):
    """RFC 9113 8.1.1 wants the stream reset too, and curl would then show no answer at all."""
    curl = ["curl", "-sS", "--noproxy", "*", "--http2-prior-knowledge", "-d{}"]
    body = await run(*curl, "-H", "content-length: 5", (await serve()).uri("echo"))
    assert json.loads(body)["cause"] == "INCORRECT_LENGTH"


@pytest.mark.parametrize(
    ("header", "size", "expected"),
    [
        ("x: y", 1001, (413, "MAX_JSON_SIZE_EXCEEDED")),
        ("transfer-encoding: chunked", 1001, (413, "MAX_JSON_SIZE_EXCEEDED")),
        ("content-encoding: gzip", 1, (415, None)),
        ("host: [", 1, (400, "INVALID_MSG_FORMAT")),
        pytest.param("x: " + "y" * 1900, 1, (431, None), id="large-header"),
    ],
)
async def test_unacceptable_request_is_refused(serve, curl, header, size, expected):
    site = await serve(body=1000, headers=2000)
    assert problem(*await curl(site.uri("echo"), "-H", header, body=b"x" * size)) == expected


async def test_client_in_the_middle_of_a_huge_upload_still_gets_its_413(serve, curl):
    answer = await curl((await serve()).uri("echo"), "-H", "expect:", body=b"x" * 5 * MIB)
    assert problem(*answer) == (413, "MAX_JSON_SIZE_EXCEEDED")


@pytest.mark.parametrize("path", ["faults/problem", "nothing", "echo"])
async def test_refused_request_leaves_memory_without_the_collector(serve, curl, path):
    """The collector runs rarely, and by then a peer may have had many large bodies refused."""

    def requests():
        return sum(type(each) is web.Request for each in gc.get_objects())

    uri = (await serve()).uri(path)
    gc.collect()
    gc.disable()
    try:
        before = requests()
        assert problem(*await curl(uri, "-X", "GET", body=b"x"))[0] in (400, 404, 405)
        await until(lambda: requests() <= before, timeout=5)
    finally:
        gc.enable()


async def test_crash_is_logged_and_tells_the_peer_nothing(serve, curl):
    with capture_logs() as lines:
        heads, body = await curl((await serve()).uri("faults/crash"))
    assert problem(heads, body) == (500, "SYSTEM_FAILURE")
    assert b"secret" not in body
    assert [(line["path"], line["exc_info"]) for line in lines] == [("/api/v1/faults/crash", True)]
