"""Cases in which a target must act by itself."""

import asyncio
import json
import sys

import pytest

from pcf_testbed.trial.scenario.profile import Profile, read_profile
from pcf_testbed.trial.scenario.prompting import Prompt, Prompter, TargetAction
from pcf_testbed.trial.scenario.terms import NotReachedError
from shared.config import Document, DocumentError
from shared.nas.messages import Instruction
from tests.pcf_testbed.trial import other_pcfs as other
from tests.pcf_testbed.trial.trials import having, told, trial

CASES = "policy-change", "terminate", "notify-redirected", "terminate-redirected"


def guided(kind, *cases):
    """The engineer needs ten minutes for each request, and can take only one at a time."""
    pcfs, busy = [], asyncio.Lock()

    def peer(transport):
        pcfs.append(kind(transport))
        return pcfs[0]

    async def engineer(prompt):
        [pcf] = pcfs
        assert not busy.locked()
        async with busy:
            await asyncio.sleep(600)
            [ue] = (each for each in pcf.ues.values() if each.supi in prompt.words)
            if prompt.action == "terminate":
                pcf.tasks.start(pcf.notify(ue, "terminate", cause="UNSPECIFIED"))
            else:
                pcf.tasks.start(pcf.deliver(ue, [Instruction(902, pcf.PARTS)]))
            await asyncio.Event().wait()

    return trial(peer, "hpcf", *cases, guide=engineer)


def test_what_the_engineer_does_is_awaited_and_judged():
    result = guided(other.OtherHpcf, *CASES)
    assert having(result, "pass") == set(CASES), told(result)


def test_a_notification_to_the_old_uri_fails():
    class KeepsTheOldUri(other.OtherHpcf):
        async def on_update(self, call):
            ue = self.find(call)
            old, response = ue.callback, await super().on_update(call)
            ue.callback = old
            return response

    result = guided(KeepsTheOldUri, "policy-change")
    assert having(result, "fail") == {"policy-change"}, told(result)


def test_a_skipped_case_is_not_applicable():
    async def skip(prompt):
        await asyncio.sleep(1)

    result = trial(other.OtherHpcf, "hpcf", *CASES, guide=skip)
    assert having(result, "not applicable") == set(CASES)
    assert "the tester has skipped it" in told(result)


def prompt(command, supi="imsi-001010000000001", seen=lambda: asyncio.sleep(0)):
    keys = {"role": "hpcf", "target": other.ORIGIN, "patience": "10ms"}
    prompter = Prompter(Profile(commands={"terminate": command}, **keys))
    asyncio.run(prompter.prompt(Prompt(TargetAction.TERMINATE, supi, ""), seen))


def test_a_command_gets_the_supi_in_its_environment_and_no_shell_reads_either(tmp_path):
    file, supi = tmp_path / "got", "nai-$(true); 'x'@example.org"
    code = "import json,os,sys; json.dump([os.environ['TRIAL_SUPI'], sys.argv[2]], open(sys.argv[1], 'w'))"  # noqa: E501
    prompt(f'{sys.executable} -S -c "{code}" {file} $HOME', supi)
    assert json.loads(file.read_text()) == [supi, "$HOME"]


@pytest.mark.parametrize(
    ("command", "words"),
    [("false", "ended with status 1"), ("./absent", "cannot be started"), ("true", "sent nothing")],
)
def test_a_command_without_effect_proves_nothing(command, words):
    with pytest.raises(NotReachedError, match=words):
        prompt(command, seen=lambda: asyncio.Event().wait())


def test_a_variable_that_no_shell_would_expand_is_refused():
    text = "role: hpcf\ntarget: http://other\ncommands:\n  terminate: end-it $TRIAL_SUPI\n"
    with pytest.raises(DocumentError, match=r"p\.yaml:4.*no shell reads this line"):
        read_profile(Document.parse(text, "p.yaml"), {})
