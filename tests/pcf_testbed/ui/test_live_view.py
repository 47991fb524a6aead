"""The page over services of its own, used as a person would."""

import os
import socket
import subprocess

import pytest
from click.testing import CliRunner
from selenium.webdriver import Keys

from pcf_testbed.commands.ui import ui
from pcf_testbed.env.processes import free_port
from tests.pcf_testbed.browser import chromium, needs_browser
from tests.pcf_testbed.ui.command import COMMAND, call


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    port, scratch = free_port(), tmp_path_factory.mktemp("ui")
    with subprocess.Popen(
        [*COMMAND, "--listen", str(port)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | {"TMPDIR": str(scratch)},
    ) as process:
        try:
            assert "Starting" in process.stdout.readline()
            assert f"Open http://127.0.0.1:{port}/" in process.stdout.readline()
            yield port
        finally:
            process.terminate()
        assert (process.stdout.read(), process.wait()) == ("", 0)
    assert list(scratch.iterdir()) == []


def tab_to(browser, selector):
    for _ in range(40):
        if browser.texts(f"{selector}:focus"):
            return
        browser.press(Keys.TAB)
    raise AssertionError(f"the Tab key does not reach {selector}")


@needs_browser[0]
@needs_browser[1]
def test_a_roaming_flow_by_keyboard_alone(port):
    def held():
        return [each.split("\n")[0] for each in browser.texts("#sections summary")]

    def replace_text(*keys):
        browser.press((Keys.CONTROL, "a"), *keys)

    with chromium() as browser:
        browser.get(f"http://127.0.0.1:{port}/")
        browser.until(lambda: browser.one("#state").text == "deregistered")

        # The V-PCF's limit: one that its policy does not fit, and one that splits home's command.
        tab_to(browser, "[value=home]")
        browser.press(Keys.ARROW_RIGHT)
        browser.until(lambda: "visited-wifi" in browser.one("#policy").get_property("value"))
        tab_to(browser, "#size-limit")
        replace_text("20", Keys.ENTER)
        assert "20" in browser.until(lambda: browser.one("#policy-faults").text)
        replace_text("100", Keys.ENTER)
        browser.until(lambda: "new limit" in browser.one("#pushed").text)
        browser.until(lambda: "V-PCF 100, H-PCF 65535" in browser.one("#networks").text)
        assert browser.one("#limit label").text == "V-PCF size limit"

        browser.one("#rejects-home").send_keys("3")
        browser.one("#supi").send_keys(Keys.ENTER)
        browser.until(lambda: "REJECT" in "".join(browser.texts("#ptis tbody tr")[:1]))
        first, second, *_ = browser.rows("#ptis")
        assert first[2::2] == ["001-01 UPSC 1, 2", "COMPLETE"]
        assert first[-1] == "REJECT 001-01 UPSC 3 (order 3)"
        assert second[1] == "001-01 UPSC 3\n999-70 UPSC 1"
        assert held() == ["001-01 UPSC 1", "001-01 UPSC 2", "999-70 UPSC 1"]

        # A fault is shown at its line, as text, and changes nothing.
        tab_to(browser, "[value=visited]")
        browser.press(Keys.ARROW_LEFT)
        browser.until(lambda: "corp" in browser.one("#policy").get_property("value"))
        browser.press(Keys.TAB)
        replace_text("sections:\n- upsc: <img src=x>\n", (Keys.CONTROL, Keys.ENTER))
        fault = browser.until(lambda: browser.one("#policy-faults").text)
        assert fault.startswith("Line 2: sections[0].")
        assert "<img src=x>" in fault
        assert (browser.texts("#lines .wrong"), browser.texts("img")) == (["2"], [])
        replace_text("sections: []", (Keys.CONTROL, Keys.ENTER))
        browser.until(lambda: held() == ["999-70 UPSC 1"])

        tab_to(browser, ".entry")
        browser.press(*[Keys.ARROW_DOWN] * 4)
        assert browser.texts("#message h3") == ["201 create"]
        assert "mail.example.org" in browser.texts("#message pre")[0]

        browser.one("[data-action=deregister]").send_keys(Keys.ENTER)
        browser.until(lambda: "N24 delete" in browser.texts(".label"))
        assert browser.one("#state").text == "deregistered"
        assert browser.errors() == []
        loaded = browser.execute_script("return performance.getEntriesByType('resource')")
        assert {each["name"].split("/")[2] for each in loaded} == {f"127.0.0.1:{port}"}


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"origin": "http://example.org"}, 403),
        ({"origin": "http://127.0.0.1:1"}, 403),
        ({"origin": "null"}, 403),
        ({"host": "example.org", "origin": "http://example.org"}, 403),
        ({"host": "localhost.example.org:80"}, 403),
        ({"sec_fetch_site": "same-site"}, 403),
        ({"content_type": "text/plain"}, 415),
    ],
)
def test_request_that_another_site_could_cause_is_refused(port, headers, status):
    supi = "imsi-001010000000666"

    assert call(port, f"/api/ues/{supi}/register", {}, **headers).status == status
    assert supi not in call(port, "/api/state").content["supis"]


def test_page_opens_from_a_link_or_a_tunnel_and_cannot_be_framed(port):
    page = call(port, "/", host="localhost:9", sec_fetch_site="cross-site")

    assert page.status == 200
    for rule in ("default-src 'none'", "script-src 'self';", "frame-ancestors 'none'"):
        assert rule in page.headers["content-security-policy"]


@pytest.mark.parametrize(
    ("path", "body", "cause"),
    [
        ("ues/imsi-262010000000001/register", {}, "400 USER_UNKNOWN"),
        ("ues/%0A/register", {}, "not a SUPI"),
        ("ues/imsi-001010000000007/idle", {}, "not registered"),
        ("ues/imsi-001010000000007/behaviour", {"rejects_home": ["x"]}, "whole number"),
        ("home/size-limit", {"size_limit": 70_000}, "65535"),
        ("home/policy", {"text": ""}, "sections: []"),
    ],
)
def test_bad_input_gets_its_cause(port, path, body, cause):
    response = call(port, f"/api/{path}", body)

    assert response.status == 400
    assert cause in response.content["faults"][0]["cause"]


def test_command_that_cannot_start_says_why_in_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        in_use = CliRunner().invoke(ui, ["--listen", str(taken.getsockname()[1])])
    no_files = CliRunner().invoke(ui, ["--join", str(tmp_path)])

    assert (in_use.exit_code, no_files.exit_code) == (2, 2)
    assert in_use.output.endswith("address already in use; choose another with --listen\n")
    assert no_files.output == f"Error: {tmp_path}/vpcf.yaml: there is no such file\n"
