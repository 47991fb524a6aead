"""The page over services of its own, used as a person would."""

import re
import shutil
import socket
from concurrent.futures import ThreadPoolExecutor, wait

import pytest
from click.testing import CliRunner
from selenium.webdriver import ActionChains, Keys

from pcf_testbed.commands.ui import ui
from pcf_testbed.ui.networks import ASSETS
from tests.paths import ROOT
from tests.pcf_testbed.browser import needs_browser
from tests.pcf_testbed.ui.command import call, serving

FIRST, SECOND = (f"imsi-00101000000000{number}" for number in (1, 2))
POLICY = (ASSETS / "home-policy.yaml").read_text()


def in_browser(test):
    return needs_browser[0](needs_browser[1](test))


@pytest.fixture
def page(browser, port):
    """Open, with one UE that holds nothing, and the policy of the beginning."""
    for ue in call(port, "/api/state").content["ues"]:
        call(port, f"/api/ues/{ue['supi']}/remove", {})
    call(port, f"/api/ues/{FIRST}/add", {})
    call(port, "/api/home/policy", {"text": POLICY})
    open_page(browser, port)
    return browser


def open_page(browser, port):
    browser.get(f"http://127.0.0.1:{port}/")
    browser.until(lambda: text(browser, "#state") and text(browser, "#pushed") == "It is in force.")


def text(browser, selector):
    return browser.one(selector).get_property("textContent")


def editor(browser):
    return browser.one("#policy").get_property("value")


def edit(browser, old, new):
    place = editor(browser).index(old)
    script = "arguments[0].focus(); arguments[0].setSelectionRange(arguments[1], arguments[2])"
    browser.execute_script(script, browser.one("#policy"), place, place + len(old))
    browser.press(new)


def register(browser):
    """With a double click. Return when home has the result."""
    ActionChains(browser).double_click(browser.one("[data-action=register]")).perform()
    browser.until(lambda: text(browser, "#state") == "connected")
    browser.until(lambda: "200 update" in browser.texts(".label"))


def click_transfer(browser):
    def click():  # Again, if a late message has redrawn the ladder meanwhile.
        transfer = browser.one(".entry[aria-label*='N1N2MessageTransfer']")
        browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", transfer)
        transfer.click()
        return browser.texts("#message h3") == ["N1N2MessageTransfer"]

    browser.until(click)


def listed(browser):
    return [" ".join(each.split()) for each in browser.texts("#ues label")]


def tab_to(browser, selector):
    for _ in range(40):
        if browser.texts(f"{selector}:focus"):
            return
        browser.press(Keys.TAB)
    raise AssertionError(f"the Tab key does not reach {selector}")


@in_browser
def test_a_roaming_flow_by_keyboard_alone(page, port):
    def held():
        return [each.split("\n")[0] for each in browser.texts("#sections summary")]

    def replace_text(*keys):
        browser.press((Keys.CONTROL, "a"), *keys)

    def limits():
        networks = call(port, "/api/state").content["networks"]
        return networks["visited"]["sizeLimit"], networks["home"]["sizeLimit"]

    browser = page
    # The V-PCF's limit: one that its policy does not fit, and one that splits home's command.
    tab_to(browser, "#visited-limit")
    replace_text("20", Keys.ENTER)
    browser.until(lambda: "does not fit" in text(browser, "#limit-status"))
    replace_text("100", Keys.ENTER)
    browser.until(lambda: not text(browser, "#limit-status"))
    assert limits() == (100, 65535)

    browser.one("#rejects-home").send_keys("3")
    browser.one("[data-action=register]").send_keys(Keys.ENTER)
    browser.until(lambda: "REJECT" in "".join(browser.texts("#ptis tbody tr")[:1]))
    first, second, *_ = browser.rows("#ptis")
    assert first[2::2] == ["001-01 UPSC 1, 2", "COMPLETE"]
    assert first[-1] == "REJECT 001-01 UPSC 3 (order 3)"
    assert second[1] == "001-01 UPSC 3\n999-70 UPSC 1"
    assert held() == ["001-01 UPSC 1", "001-01 UPSC 2", "999-70 UPSC 1"]

    assert 'downlink: "200 Mbps"' in text(browser, "#am-policy")

    # A section that exceeds the V-PCF's limit alone has its row, with the reason.
    edit(browser, "mail", "m" * 60)
    browser.press((Keys.CONTROL, Keys.ENTER))
    browser.until(lambda: "size limit is 100 (R4)" in text(browser, "#ptis"))
    assert "not sent to the UE\nUPSC 1 alone needs 112 octets" in text(browser, "#ptis")

    # A fault is shown at its line, as text, and changes nothing.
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
    browser.until(lambda: text(browser, "#state") == "deregistered")
    loaded = browser.execute_script("return performance.getEntriesByType('resource')")
    assert {each["name"].split("/")[2] for each in loaded} == {f"127.0.0.1:{port}"}


@in_browser
def test_choosing_a_ue_changes_nothing_and_shows_only_that_ue(page):
    page.one("#rejects-visited").click()
    register(page)
    click_transfer(page)
    nas = page.texts("#message pre")[0]
    assert f"V-PTI {nas.split()[6]}" in text(page, ".entry[aria-selected=true]")

    page.one("#supi").send_keys(Keys.ENTER)
    page.until(lambda: text(page, "#chosen") == SECOND)
    assert not page.one("#rejects-visited").is_selected()
    register(page)
    assert page.texts(".entry[aria-selected=true]") == page.texts("#message h3") == []
    page.until(lambda: "999-70 UPSC 1" in text(page, "#sections"))

    page.one("#supi").send_keys("262010000000001", Keys.ENTER)
    page.until(lambda: text(page, "#chosen") == "imsi-262010000000001")
    page.one("[data-action=register]").click()
    page.until(lambda: text(page, "#state") == "refused")
    page.until(lambda: "USER_UNKNOWN" in text(page, "#ue-faults"))
    assert listed(page) == [f"{FIRST} ⚠ connected", f"{SECOND} connected"]

    page.one("#supi").send_keys(FIRST, Keys.ENTER)
    page.until(lambda: text(page, "#chosen") == FIRST)
    assert page.one("#rejects-visited").is_selected()
    assert page.texts(".label").count("N15 create") == 1

    page.one(f"#ues [value={SECOND}]").click()
    page.refresh()
    page.until(lambda: text(page, "#chosen") == SECOND)
    assert page.texts(".label").count("N15 create") == 1
    ActionChains(page).double_click(page.one("[data-action=remove]")).perform()
    page.until(lambda: listed(page) == [f"{FIRST} ⚠ connected"])


@in_browser
def test_stale_tab_cannot_undo_a_push_unawares_and_keeps_its_draft(page, port):
    first = page.current_window_handle
    edit(page, "corp", "draft")
    page.until(lambda: "draft" in text(page, "#changes"))
    assert "what: section 1" in text(page, "#changes") and "section 2" not in text(page, "#changes")
    page.one("[value=visited]").click()
    assert text(page, "#pushed") == "It is in force."
    page.one("[value=home]").click()
    assert text(page, "#pushed") == "Edited, and not yet pushed."

    page.switch_to.new_window("tab")
    second = page.current_window_handle
    open_page(page, port)
    edit(page, "internet", "other")
    page.one("#push").click()
    page.until(lambda: text(page, "#pushed") == "It is in force.")

    page.switch_to.window(first)
    page.refresh()
    page.until(lambda: "another policy has come into force" in text(page, "#pushed"))
    page.until(lambda: "section 3" in text(page, "#changes"))
    page.one("#push").click()
    page.until(lambda: "has changed" in text(page, "#policy-faults"))
    assert "dnn: other" in call(port, "/api/home/policy").content["text"]
    page.one("#overwrite").click()
    page.until(lambda: text(page, "#pushed") == "It is in force.")

    page.switch_to.window(second)
    page.until(lambda: editor(page) == POLICY.replace("corp", "draft"))


@in_browser
@pytest.mark.parametrize("width", [1024, 1280])
def test_small_screen_shows_ladder_and_message_at_once(page, width):
    size = {"width": width, "height": 768, "deviceScaleFactor": 1, "mobile": False}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    register(page)
    edit(page, "corp", "draft")
    page.until(lambda: "draft" in page.one("#changes").text)
    page.one("[value=table]").click()
    assert page.one("#ptis table").is_displayed()

    click_transfer(page)

    for selector in ("#ladder", "#message", "#ues", "#push"):
        box = page.execute_script("return arguments[0].getBoundingClientRect()", page.one(selector))
        assert 0 <= box["top"] < box["bottom"] <= 768 and box["right"] <= width, selector
    nas = page.one("#message pre")
    assert nas.size["height"] / 18 < 1.5 * len(nas.text.splitlines())  # Few lines are wrapped.


@in_browser
def test_chosen_message_stays_chosen_when_the_ladder_is_trimmed(page, port):
    def cycle():
        for action in ("register", "deregister") * 5:
            assert call(port, f"/api/ues/{FIRST}/{action}", {}).status == 200
        return call(port, f"/api/state?supi={FIRST}").content["ue"]["diagram"]["entries"]

    page.get("about:blank")  # It would draw each of these messages.
    while len(entries := cycle()) < 400:
        pass
    open_page(page, port)
    last = next(each for each in reversed(entries) if each["label"] == "N15 create")
    page.until(lambda: str(last["number"]) in page.texts(".when b"))
    page.execute_script("ladder.focus(arguments[0])", last["id"])
    shown = page.texts("#message pre")
    while cycle()[0]["number"] == 1:
        pass

    page.until(lambda: page.texts(".when b")[0] != "1")
    assert page.texts("#message pre") == shown
    assert page.texts(".entry[aria-selected=true] .when b") == [str(last["number"])]
    assert page.texts("#message > p")[0].startswith(f"Exchange {last['number']} ")


def test_own_configuration_gives_plmns_limits_and_policies_but_no_address(tmp_path):
    folder = shutil.copytree(ROOT / "examples/compose", tmp_path / "etc")
    for file in folder.iterdir():  # Nothing listens there.
        moved = re.sub(r"[\w.-]+:[0-9]{4}\b", "127.0.0.1:1", file.read_text())
        file.write_text(moved.replace("001-01", "262-01").replace("imsi-00101", "imsi-26201"))
    (tmp_path / "scratch").mkdir()
    supi = "imsi-262010000000001"

    with serving(tmp_path / "scratch", "--config", str(folder)) as port:
        assert call(port, f"/api/ues/{supi}/register", {}).content == {}
        state = call(port, f"/api/state?supi={supi}").content
        policy = call(port, "/api/home/policy").content["text"]

    assert (state["networks"]["home"]["plmn"], state["ue"]["state"]) == ("262-01", "connected")
    assert state["networks"]["home"]["sizeLimit"] == 8000
    assert policy == (folder / "home-policy.yaml").read_text()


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
    assert supi not in str(call(port, "/api/state").content["ues"])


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
        ("home/policy", {"text": POLICY.replace("precedence: 20", "precedence: 10")}, "line "),
    ],
)
def test_bad_input_gets_its_cause(port, path, body, cause):
    response = call(port, f"/api/{path}", body)

    assert response.status == 400
    assert cause in response.content["faults"][0]["cause"]
    assert "curl" not in str(response.content) and "body:" not in str(response.content)


def test_a_registration_waits_for_the_restart_that_a_size_limit_takes(port):
    def accepts_connections():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", vpcf_port)) == 0

    path = "/api/ues/imsi-001010000000008"
    call(port, f"{path}/register", {})
    state = call(port, "/api/state?supi=imsi-001010000000008").content
    vpcf_port = int(re.search(r"POST http://127.0.0.1:(\d+)/npcf-am", str(state["ue"]))[1])
    call(port, f"{path}/deregister", {})
    limit = {"size_limit": state["networks"]["visited"]["sizeLimit"]}
    with ThreadPoolExecutor() as pool:
        restart = pool.submit(call, port, "/api/visited/size-limit", limit)
        while accepts_connections() and not restart.done():
            wait([restart], timeout=0.02)

        assert call(port, f"{path}/register", {}).content == {}


def test_command_that_cannot_start_says_why_in_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        in_use = CliRunner().invoke(ui, ["--listen", str(taken.getsockname()[1])])
    no_files = CliRunner().invoke(ui, ["--join", str(tmp_path)])

    assert (in_use.exit_code, no_files.exit_code) == (2, 2)
    assert in_use.output.endswith("address already in use; choose another with --listen\n")
    assert no_files.output == f"Error: {tmp_path}/vpcf.yaml: there is no such file\n"
