"""report.html, opened as a file in a browser."""

import pytest
from selenium.webdriver import Keys

from pcf_testbed.trial import evidence
from pcf_testbed.trial.results import TrialFinding, Verdict
from pcf_testbed.trial.scenario.terms import Level
from pcf_testbed.wire.json_body import post, respond
from shared.sbi.message import Request, Response
from tests.pcf_testbed.browser import chromium, needs_browser
from tests.pcf_testbed.trial.evidence.runs import (
    COLLECTION,
    case,
    of_a_wrong_peer,
    of_our_pair,
    run_of,
)

pytestmark = needs_browser


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def show(browser, tmp_path):
    def show(run, anchor=""):
        evidence.write(run, tmp_path)
        browser.get((tmp_path / "report.html").as_uri() + anchor)

    yield show
    assert browser.errors() == []
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []


def test_h_pti_is_tied_to_its_v_ptis_and_a_message_opens_by_click_or_key(browser, show):
    [split] = (each for each in of_our_pair().cases if each.id == "split")
    h_pti = f"0x{split.trace.find('N24 create')[0].response_nas[0]:02X}"
    first, second = (f"0x{each.nas[0]:02X}" for each in split.trace.find("N1N2MessageTransfer")[:2])
    at = "[id='pair/split']"

    show(of_our_pair(), "#pair/split")

    assert browser.texts("summary .badge") == ["pass"] * 3
    rows = browser.until(lambda: browser.rows(f"{at} .ptis"))
    assert rows[0] == [
        h_pti,
        first,
        "001-01 UPSC 1, 2",
        "1\N{MULTIPLICATION SIGN}",
        "COMPLETE",
        "REJECT 001-01 UPSC 3 (order 3)",
    ]
    assert (rows[1][0], rows[1][-1]) == (second, "REJECT 001-01 UPSC 3 (order 1)")
    tied = browser.texts(f"{at} .entry.tied .chip")
    assert {f"H-PTI {h_pti}", f"V-PTI {second} (H-PTI {h_pti})"} <= set(tied)
    assert f"for V-PTI {first}, {second}" in tied

    browser.one(f"{at} .entry[aria-label*='N1N2MessageTransfer']").click()
    nas, headers, root, _ = browser.texts(f"{at} .message pre")
    assert nas.startswith(f"message: MANAGE UE POLICY COMMAND\npti: {first}\n")
    assert "content-type: multipart/related" in headers
    assert '"n1MessageClass": "UPDP"' in root
    browser.press(Keys.HOME, *[Keys.ARROW_DOWN] * 3)
    assert browser.texts(f"{at} .message h3") == ["N24 create"]


def test_failed_case_is_open_at_the_wrong_message(browser, show):
    finding = of_a_wrong_peer().cases[0].findings[0]

    show(of_a_wrong_peer())

    assert browser.texts("h1 .badge") == ["fail"]
    assert browser.texts(".finding dd")[1:3] == [finding.expected, finding.seen]
    assert browser.texts(".message h3") == [finding.exchange.name]
    browser.one(".entry").click()
    browser.one(".finding button").send_keys(Keys.ENTER)
    assert "marked" in browser.switch_to.active_element.get_attribute("class")
    browser.one("#filter input").click()
    assert not browser.one(".case").is_displayed()


def test_case_without_a_delivery_opens_at_its_first_message(browser, show):
    show(run_of(case((post(COLLECTION, {}), None))))

    assert browser.texts(".message h3") == ["N15 create"]


def test_text_from_a_peer_stays_text(browser, show):
    text = '"></script><img src=x><!--<script>{{ 7*7 }}'
    request = post(f"{COLLECTION}/{text}", {"triggers": [text], "supi": "a\u202eb\ud800"})
    nested = Response(500, {"content-type": "application/json"}, b'{"a":' * 980 + b"1" + b"}" * 980)
    made = case(
        (request, respond(400, {"cause": text}, server=text)),
        (Request("GET", COLLECTION, {}, b"\xff" + text.encode()), nested),
        verdict=Verdict.FAIL,
        findings=(TrialFinding(text, Level.SHALL, text, text),),
        id=text,
        title=text,
        reason=text,
        supis=(text,),
    )

    show(run_of(made, target=text))

    shown = []
    for entry in browser.find_elements("css selector", ".entry"):
        entry.click()
        shown += browser.texts(".message pre")
    assert browser.texts("img") == []
    assert browser.texts("header code") == browser.texts(".reason") == [text]
    assert browser.texts(".notes")[1] == text
    for words in (f"server: {text}", r"a\u202eb\ud800", rf"\xff{text}"):
        assert words in "\n".join(shown)
