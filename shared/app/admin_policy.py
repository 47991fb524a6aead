"""The admin routes of the general policy (docs/operation.md)."""

from collections.abc import Callable
from datetime import UTC, datetime

from shared.app.admin_calls import bad_query, changing, ok, policy_in, query, reading
from shared.app.live_policy import Generation, LivePolicy
from shared.app.rehearsal import Rehearsals
from shared.app.rollout import Rollouts
from shared.config import Document, DocumentError
from shared.sbi.common import Json
from shared.sbi.message import Call, HttpRoute, Response
from shared.sbi.problem import ProblemError


def policy_routes(
    policy: LivePolicy,
    read_policy: Callable[[], Document],
    rollouts: Rollouts,
    rehearsals: Rehearsals,
) -> list[HttpRoute]:
    async def show(call: Call) -> Response:
        await policy.refresh()
        _, rollout = await rollouts.progress()
        data = policy.document.data or {}
        return ok({"generation": policy.current[0], "rollout": rollout, "policy": data})

    async def show_rollout(call: Call) -> Response:
        await policy.refresh()
        generation, rollout = await rollouts.progress()
        return ok({"generation": generation} | rollout)

    async def show_generations(call: Call) -> Response:
        await policy.refresh()
        head, _ = await policy.head()
        return ok({"generations": [_describe(each) for each in head.generations] if head else []})

    async def change(
        call: Call, read: Callable[[], Document], origin: str, copy_of: int | None = None
    ) -> Response:
        if _is_dry_run(call):
            await policy.refresh()
            _, new = await policy.check(read, origin)
            return ok({"dry_run": True} | await rehearsals.preview(new))
        try:
            await policy.publish(read, origin, copy_of)
        except DocumentError as error:
            raise ProblemError(400, None, str(error)).logged() from None  # As `policy_refused`.
        return await show(call)

    async def put(call: Call) -> Response:
        return await change(call, lambda: policy_in(call), "put")

    async def reload(call: Call) -> Response:
        return await change(call, read_policy, "reload")

    async def roll_back(call: Call) -> Response:
        generation, read = await policy.earlier(_generation(call))
        return await change(call, read, "rollback", generation)

    return [
        reading("/policy", show),
        reading("/policy/rollout", show_rollout),
        reading("/policy/generations", show_generations),
        changing("PUT", "/policy", put, "dry_run"),
        changing("POST", "/policy/reload", reload, "dry_run"),
        changing("POST", "/policy/rollback", roll_back, "dry_run", "generation"),
    ]


def _is_dry_run(call: Call) -> bool:
    value = query(call).get("dry_run", "false").lower()
    if value not in ("true", "false", "1", "0", ""):
        raise bad_query("dry_run is `true` or `false`.")
    return value not in ("false", "0")


def _generation(call: Call) -> int | None:
    value = query(call).get("generation")
    if value is not None and not (value.isascii() and value.isdigit() and len(value) < 20):
        raise bad_query("generation is a number from GET /policy/generations.")
    return None if value is None else int(value)


def _describe(each: Generation) -> Json:
    # Release 0.1 noted no time, but it took the generation from the clock.
    time = datetime.fromtimestamp(each.time or each.generation / 1000, UTC)
    return {
        "generation": each.generation,
        "time": time.isoformat(timespec="seconds"),
        "origin": each.origin,
        "digest": each.digest,
    } | ({"copy_of": each.copy_of} if each.copy_of else {})
