"""The service `ui` of compose.yaml, over that file's other services as processes."""

import asyncio
from functools import partial

from pcf_testbed.env.processes import Child
from tests.builders import SUPI
from tests.flows.compose import SERVICES, Host
from tests.flows.deployment import Deployment, eventually
from tests.needs import needs
from tests.pcf_testbed.browser import needs_browser
from tests.pcf_testbed.ui.command import COMMAND, call
from tests.redis_servers import needs_redis


@needs_redis
@needs("curl")
@needs_browser[0]
@needs_browser[1]
async def test_page_shows_n24_and_changes_the_policy_of_the_running_services(tmp_path, browser):
    async def ask(port, path, body=None, **headers):
        moved = int(host.moved(f"127.0.0.1:{port}").rpartition(":")[2])
        return (await asyncio.to_thread(call, moved, path, body, **headers)).content

    async def at_home(path):
        return await ask(9091, path, authorization="Bearer home-demo")

    async def told_home():
        ue = (await ask(8080, f"/api/state?supi={SUPI}"))["ue"]
        return [each["home"]["outcome"] for each in ue["diagram"]["deliveries"] if each["home"]]

    async with Deployment(tmp_path) as site:
        host = Host(site)
        for wave in (["v-redis", "h-redis"], ["v-pcf", "h-pcf"]):
            for name in wave:
                host.run(name)
            for name in wave:
                await eventually(partial(host.health, name), 0)
        moves = {"--join=.": f"--join={host.files}", "--advertise=ui": "--advertise=127.0.0.1"}
        words = [host.moved(moves.get(word, word)) for word in SERVICES["ui"]["command"][2:]]
        ui = Child([*COMMAND, *words], tmp_path / "ui.log")
        site.push_async_callback(ui.stop)
        await eventually(partial(host.health, "ui"), 0)

        browser.get(f"http://{host.moved('127.0.0.1:8080')}/")
        browser.until(lambda: browser.one("#state").text == "deregistered")
        assert not browser.one("#visited-limit").is_enabled()
        browser.one("[data-action=register]").click()
        await eventually(told_home, ["COMPLETE"])
        text = (await ask(8080, "/api/home/policy"))["text"]
        edit = {"text": text.replace("dnn: internet", "dnn: roaming")}
        assert "generation" in await ask(8080, "/api/home/policy", edit)
        await eventually(told_home, ["COMPLETE", "COMPLETE"])

        ue = (await ask(8080, f"/api/state?supi={SUPI}"))["ue"]
        assert ue["diagram"]["deliveries"][-1]["home"]["sections"] == ["001-01 UPSC 2"]
        assert {each["owner"] for each in ue["sections"]} == {"home", "visited"}
        assert "'roaming'" in str(await at_home("/policy"))
        browser.until(lambda: "dnn: roaming" in browser.one("#policy").get_property("value"))
        assert "N24 notify" in browser.until(lambda: browser.texts(".label"))

        # A change that does not come through the page shows there too.
        await ask(9091, "/policy/rollback", {}, authorization="Bearer home-demo")
        browser.until(lambda: "dnn: internet" in browser.one("#policy").get_property("value"))
        [fault] = (await ask(8080, "/api/visited/size-limit", {"size_limit": 500}))["faults"]
        assert "configuration file" in fault["cause"]
        assert await ui.stop() == 0
        assert (await at_home(f"/ues/{SUPI}"))["association"] is None
