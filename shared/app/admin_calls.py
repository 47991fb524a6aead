"""What the admin routes share: queries, policies in bodies, and answers."""

from collections.abc import Awaitable, Callable
from urllib.parse import parse_qsl, urlsplit

from shared.config import Document, DocumentError
from shared.config.errors import suggest
from shared.io.engine.runtime import store_unavailable
from shared.io.redis.interface import StoreUnavailableError
from shared.sbi import bodies
from shared.sbi.common import Json
from shared.sbi.message import Call, HttpRoute, Response
from shared.sbi.problem import ProblemError

AdminHandler = Callable[[Call], Awaitable[Response]]


def reading(path: str, handler: AdminHandler) -> HttpRoute:
    async def handle(call: Call) -> Response:
        try:
            return await handler(call)
        except DocumentError as error:
            raise ProblemError(400, None, str(error)) from None
        except StoreUnavailableError:
            raise store_unavailable() from None

    return HttpRoute("GET", path, handle)


def changing(method: str, path: str, handler: AdminHandler, *parameters: str) -> HttpRoute:
    """Any other query parameter is refused: a misspelt `dry_run` must not deploy."""

    async def handle(call: Call) -> Response:
        for name in [each for each in query(call) if each not in parameters]:
            hint = suggest(name, parameters) if parameters else "this route takes none"
            raise bad_query(f"Unknown query parameter {name[:60]!r}; {hint}")
        return await handler(call)

    return HttpRoute(method, path, reading(path, handle).handler)


def query(call: Call) -> dict[str, str]:
    pairs = parse_qsl(urlsplit(call.request.uri).query, keep_blank_values=True)
    if len(dict(pairs)) < len(pairs):
        raise bad_query("A query parameter is given twice.")
    return dict(pairs)


def bad_query(detail: str) -> ProblemError:
    return ProblemError(400, "INVALID_QUERY_PARAM", detail)


def policy_in(call: Call) -> Document:
    """The body is a policy, or an answer of `GET /policy`."""
    document = Document.parse(call.request.body, "body")
    keys = set(document.data) if isinstance(document.data, dict) else set()
    if "policy" in keys and keys <= {"generation", "rollout", "policy"}:
        document = document.child("policy")
    if document.data in (None, {"sections": None}):  # That must not delete every section.
        detail = "The body is empty, or one comment (with curl, use --data-binary)."
        raise ProblemError(400, None, f"{detail} An empty policy is `sections: []`.")
    return document


def ok(root: Json) -> Response:
    return bodies.respond(200, bodies.write(root))
