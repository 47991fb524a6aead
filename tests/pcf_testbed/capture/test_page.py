"""A capture's report.html, opened as a file in a browser."""

from pcf_testbed.capture import output
from pcf_testbed.capture.output import Output
from tests.pcf_testbed.browser import chromium, needs_browser
from tests.pcf_testbed.capture.captures import analysis_of, pair, segments

pytestmark = needs_browser

MARKUP = "</script><img src=x>"  # As long as a SUPI.


def test_search_and_problems_only_cover_all_subscribers_and_text_stays_text(tmp_path, monkeypatch):
    monkeypatch.setattr(output, "MOST_LADDERS", 2)
    good, rejecting, unreachable = (f"imsi-00101000000000{n}" for n in (1, 2, 3))
    capture = pair().replace(rejecting.encode(), MARKUP.encode())
    Output(analysis_of(segments(capture), names={"192.0.2.2": MARKUP}), mask=False).write(tmp_path)

    with chromium() as browser:
        browser.get((tmp_path / "report.html").as_uri())

        def shown():
            return browser.texts(".case:not([hidden]) .title, #undrawn:not([hidden]) div p")

        assert MARKUP in shown()
        assert browser.texts("img") == []
        assert "N24 create" in [row[0] for row in browser.rows("#times")]
        assert any(good in each for each in shown())
        browser.one("#problems").click()
        assert not any(good in each for each in shown())
        browser.one("#supi").send_keys("0003")
        assert [unreachable in each for each in shown()] == [True]
        assert browser.errors() == []
