"""Making a target act by itself: by a command of the profile's, or by asking its engineer."""

import asyncio
import os
import signal
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum

from pcf_testbed.trial.scenario.profile import Profile
from pcf_testbed.trial.scenario.terms import NotPossibleError, NotReachedError

_LONGEST_COMMAND = 60.0  # Seconds.


class TargetAction(StrEnum):
    """The keys of a profile's `commands`."""

    CHANGE_POLICY = "change_policy"
    CHANGE_AM_POLICY = "change_am_policy"
    TERMINATE = "terminate"
    TERMINATE_AM = "terminate_am"
    RESTORE = "restore"


@dataclass(frozen=True, slots=True)
class Prompt:
    action: TargetAction
    supi: str
    words: str  # For the partner's engineer.
    policy: str = ""  # As JSON: the subscriber's own policy that our own service would be given.


# Shows a prompt until it is cancelled. It returns if the tester skips.
Guide = Callable[[Prompt], Awaitable[None]]


class Prompter:
    def __init__(self, profile: Profile, guide: Guide | None = None) -> None:
        self._profile = profile
        self._guide = guide

    async def prompt(self, prompt: Prompt, seen: Callable[[], Awaitable[object]]) -> None:
        """Return once `seen` has. Raises NotPossibleError or NotReachedError."""
        if getattr(self._profile.commands, prompt.action):
            await self._run(prompt)
            try:
                await asyncio.wait_for(seen(), self._profile.patience)
            except TimeoutError:
                raise NotReachedError(
                    f"the command {prompt.action} has run, but the PCF has sent nothing for it"
                ) from None
        elif self._guide:
            await _unless_skipped(seen(), self._guide(prompt))
        else:
            raise NotPossibleError(
                "the PCF would have to act by itself: give --guided, or commands in the profile"
            )

    async def restore(self, supi: str) -> None:
        """Raises NotReachedError."""
        if self._profile.commands.restore:
            await self._run(Prompt(TargetAction.RESTORE, supi, ""))

    async def _run(self, prompt: Prompt) -> None:
        """No shell reads the command. Its errors go to the terminal, and not into a report."""
        name = f"the command {prompt.action}"
        try:
            process = await asyncio.create_subprocess_exec(
                *getattr(self._profile.commands, prompt.action),
                env=os.environ | {"TRIAL_SUPI": prompt.supi, "TRIAL_POLICY": prompt.policy},
                stdin=asyncio.subprocess.DEVNULL,
                stdout=asyncio.subprocess.DEVNULL,
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise NotReachedError(f"{name} cannot be started: {cause}") from None
        try:
            status = await asyncio.wait_for(process.wait(), _LONGEST_COMMAND)
        except TimeoutError:
            raise NotReachedError(f"{name} has not ended in {_LONGEST_COMMAND:g} s") from None
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                await process.wait()
        if status:
            raise NotReachedError(f"{name} has ended with status {status}")


async def _unless_skipped(seen: Awaitable[object], skipped: Awaitable[None]) -> None:
    on_wire, at_terminal = tasks = asyncio.ensure_future(seen), asyncio.ensure_future(skipped)
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
    if on_wire not in done:
        at_terminal.result()
        raise NotPossibleError("the tester has skipped it")
