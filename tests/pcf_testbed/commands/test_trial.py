"""The command line, as far as it needs no PCF."""

import socket
import subprocess
import sys

import pytest
from click.testing import CliRunner

from pcf_testbed.cli import COMMANDS, main


def run(*arguments):
    return CliRunner().invoke(main, arguments)


def test_help_imports_no_command():
    code = "import sys, pcf_testbed.cli as c; c.main(['-h'], standalone_mode=False)"
    code += "; print(*sys.modules)"
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "trial " in output
    assert "pcf_testbed.commands." not in output


@pytest.mark.parametrize("name", COMMANDS)
def test_every_listed_command_exists(name):
    assert f"Usage: pcf-testbed {name}" in run(name, "--help").output


def test_cases_can_be_listed_and_chosen():
    result = run("trial", "--list", "--case", "vpcf/failure-50*,delivery")
    assert [line.split()[:2] for line in result.output.splitlines()] == [
        ["vpcf/failure-504", "shall"],
        ["hpcf/delivery", "shall"],
    ]


def test_the_list_for_a_target_says_what_to_configure():
    flags = "--role", "vpcf", "--target", "http://127.0.0.1:1", "--listen", "9000"
    output = run("trial", "--list", *flags, "--home", "262-01").output
    assert "262-01 (--home), whose H-PCF is http://127.0.0.1:9000" in output
    assert "imsi-262010000000001..imsi-262010000001000" in output


def test_the_list_for_an_hpcf_says_how_to_fix_the_amfs_address():
    output = run("trial", "--list", "--role", "hpcf", "--target", "http://127.0.0.1:1").output
    assert "on a free port (--listen fixes it), for a subscriber at home" in output


def test_an_unreachable_target_gives_one_line():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        target = f"http://127.0.0.1:{closed.getsockname()[1]}"
        result = run("trial", "--role", "hpcf", "--target", target)
    [line] = result.output.splitlines()
    assert (result.exit_code, f"the target {target} cannot be reached" in line) == (2, True)


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        result = run("trial", "--role", "vpcf", "--listen", port)
    assert result.exit_code == 2
    assert f"cannot listen on 127.0.0.1:{port}: address already in use" in result.output


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--case", "splt"], "no case is named 'splt'; did you mean 'split'?"),
        (["--scenario", "absent.yaml"], "absent.yaml: there is no such file"),
        (["--role", "amf"], "--role: 'amf' is not known"),
        (["--openapi", "."], "has no TS29525_Npcf_UEPolicyControl.yaml"),
        (["--report", "/dev/null/report"], "cannot write the report to /dev/null/report"),
        (["--mask"], "give --report DIR as well"),
    ],
)
def test_a_trial_that_cannot_run_exits_with_2(flags, words):
    result = run("trial", *flags)
    assert result.exit_code == 2
    assert words in result.output
