"""How soon the console draws a network, and how soon a new plan shows after its message.

    python benchmarks/console.py [NETWORK] [--json]

The console is a process of its own, on the embedded broker, in Chromium from PATH. This script plays the agent, so
that it knows when each message leaves. Both times end once the browser has painted the frame that shows the change.
"""

import argparse
import asyncio
import contextlib
import json
import shutil
import statistics
import sys
import time

from playwright.async_api import async_playwright

from restorer.cli.common import open_network
from restorer.planning.planner import Planner
from restorer.plans import Situation
from restorer.wire import messages as m
from restorer.wire import topics as t
from restorer.wire.broker import embedded_broker
from restorer.wire.link import Link

LOADS, PLAN_SETS = 5, 20
TARGETS_MS = {"draw": 2000, "new_plan": 200}

# A task that is queued from a frame's callback runs after that frame is painted.
WATCH = """
window.painted = (selector, text) => new Promise((resolve) => {
  const look = () => {
    if (!document.querySelector(selector)?.textContent.includes(text)) return;
    observer.disconnect();
    requestAnimationFrame(() => setTimeout(() => resolve(Date.now())));
  };
  const observer = new MutationObserver(look);
  observer.observe(document, { subtree: true, childList: true, characterData: true });
  look();
});
window.drawn = painted("#diagram .source-name", "").then((time) => time - performance.timeOrigin);
"""


@contextlib.asynccontextmanager
async def console_process(network, broker):
    command = [sys.executable, "-m", "restorer", "console", network, "--broker", broker.url, "--port", "0"]
    process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
    try:
        yield (await process.stdout.readline()).decode().split()[-1]
    finally:
        process.terminate()
        await process.wait()


async def beat(link, topics):
    while True:
        link.publish(*topics.encode(t.AGENT_STATUS, m.AgentStatus(state="ready", time=m.moment(time.time()))))
        await asyncio.sleep(m.HEARTBEAT_S)


def messages_of(planner, section, revision):
    """What the agent sends for a fault in this section: its plans, and its state."""
    situation = Situation(faults=(planner.sections.location(section),))
    plans, now = planner.plan(situation), m.moment(time.time())
    incident = m.IncidentState(
        id="benchmark",
        started=now,
        phase="waiting",
        reason="waiting for an approval",
        causes=(m.Cause(kind="fault", id="f", sections=plans.faulted_zone),),
        certain=True,
        revision=revision,
        dark_kw=plans.plans[0].restored_kw + plans.plans[0].unserved_kw,
        dark_priority_kw=0,
        dark_customers=0,
    )
    return (
        m.IncidentPlans(**dict(plans), incident=incident.id, revision=revision, final=True, situation=situation),
        m.Snapshot(time=now, mode="confirm", switches=dict.fromkeys(plans.tripped, "open"), incidents=(incident,)),
    )


async def measure(name):
    planner = Planner(open_network(name))
    topics, count = t.Topics(planner.network.name), len(planner.sections)
    faults = [messages_of(planner, number * count // (PLAN_SETS + 1), number) for number in range(1, PLAN_SETS + 1)]
    times_ms = {"draw": [], "new_plan": []}
    async with (
        embedded_broker() as broker,
        Link(broker, "benchmark") as link,
        console_process(name, broker) as url,
        async_playwright() as playwright,
    ):
        await link.wait_connected()
        beating = asyncio.create_task(beat(link, topics))
        browser = await playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for _ in range(LOADS):
            for context in browser.contexts:
                await context.close()
            page = await browser.new_page(viewport={"width": 1920, "height": 1080})
            await page.add_init_script(WATCH)
            await page.goto(url)
            times_ms["draw"].append(await page.evaluate("drawn"))
        for plans, snapshot in faults:
            await page.evaluate("(text) => { window.shown = painted('#detail', text); }", f"revision {plans.revision}")
            sent_ms = 1000 * time.time()
            link.publish(*topics.encode(t.PLANS, plans, plans.incident))
            link.publish(*topics.encode(t.STATE, snapshot))
            times_ms["new_plan"].append(await page.evaluate("shown") - sent_ms)
            await asyncio.sleep(0.3)
        beating.cancel()
        await browser.close()
    return times_ms


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("network", nargs="?", default="county")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    for name, times_ms in asyncio.run(measure(arguments.network)).items():
        median, worst, target = round(statistics.median(times_ms)), round(max(times_ms)), TARGETS_MS[name]
        row = {"name": name, "runs": len(times_ms), "median_ms": median, "worst_ms": worst, "target_ms": target}
        text = f"{name:<9} median {median} ms, worst {worst} ms of {len(times_ms)} runs (target {target} ms)"
        print(json.dumps(row) if arguments.json else text)


if __name__ == "__main__":
    main()
