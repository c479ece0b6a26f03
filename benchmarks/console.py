"""How soon the console draws a network, and how soon a new plan shows after its message.

    python benchmarks/console.py [NETWORK] [--incidents 50] [--json]

The console is a process of its own, on the embedded broker, in Chromium from PATH. This script plays the agent, so
that it knows when each message leaves. Each time ends once the browser has painted the frame that shows the change:
the whole network; the new plan's steps; and its one-line. The other incidents are faults on laterals, isolated.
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
from restorer.plans import Options, Situation
from restorer.wire import messages as m
from restorer.wire import topics as t
from restorer.wire.broker import embedded_broker
from restorer.wire.link import Link

LOADS, PLANS, ROUNDS = 5, 5, 4
TARGETS_MS = {"draw": 2000, "new_plan": 250, "one_line": 250}

# A task that is queued from a frame's callback runs after that frame is painted.
WATCH = """
window.painted = (selector, text) => new Promise((resolve) => {
  const look = () => {
    if (!document.querySelector(selector)?.textContent.includes(text)) return;
    observer.disconnect();
    requestAnimationFrame(() => setTimeout(() => resolve(Date.now())));
  };
  const observer = new MutationObserver(look);
  observer.observe(document, { subtree: true, childList: true, characterData: true, attributes: true });
  look();
});
window.drawn = painted("#diagram .source-name", "").then((time) => time - performance.timeOrigin);
"""
EXPECT = """(text) => {
  window.shown = Promise.all([painted("#detail", text), painted("#network[aria-busy=false] + #right", text)]);
}"""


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


def messages_of(planner, name, section, options):
    """What the agent sends for a fault in this section: its plans, and its incident."""
    situation = Situation(faults=(planner.sections.location(section),))
    plans = planner.plan(situation, options)
    incident = m.IncidentState(
        id=name,
        started=m.moment(time.time()),
        phase="waiting",
        reason="waiting for an approval",
        causes=(m.Cause(kind="fault", id=name, sections=plans.faulted_zone),),
        certain=True,
        revision=1,
        dark_kw=plans.plans[0].restored_kw + plans.plans[0].unserved_kw,
        dark_priority_kw=0,
        dark_customers=0,
    )
    return m.IncidentPlans(**dict(plans), incident=name, revision=1, final=True, situation=situation), incident


def storm(planner, count):
    """The incident that is read, in several places, and the others with the switches that isolate them."""
    sections = planner.sections
    walk = list(sections.walk(sections.normally_closed, sections.of_source.tolist()))
    beyond_kw = sections.load_kw.copy()
    for section, _, above in reversed(walk):
        if above >= 0:
            beyond_kw[above] += beyond_kw[section]
    fed = sorted((each for each in walk if each[1] >= 0), key=lambda each: beyond_kw[each[0]])
    if len(fed) < count - 1 + PLANS:
        sys.exit(f"{planner.network.name} has too few sections for {count} incidents")
    laterals, trunks = fed[: count - 1], fed[count - 1 :]
    read = [messages_of(planner, "read", each[0], Options()) for each in trunks[:: len(trunks) // PLANS][:PLANS]]
    others = [messages_of(planner, f"other-{each[0]}", each[0], Options(max_operations=0)) for each in laterals]
    return read, others, {planner.network.switches[switch].id: "open" for _, switch, _ in laterals}


async def measure(name, count):
    planner = Planner(open_network(name))
    topics, (read, others, opened) = t.Topics(planner.network.name), storm(planner, count)
    times_ms = {name: [] for name in TARGETS_MS}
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
        for plans, _ in others:
            link.publish(*topics.encode(t.PLANS, plans, plans.incident))
        for revision, (first, incident) in enumerate(read * ROUNDS, 1):
            plans = first.model_copy(update={"revision": revision})
            snapshot = m.Snapshot(
                time=m.moment(time.time()),
                mode="confirm",
                switches=opened | dict.fromkeys(plans.tripped, "open"),
                incidents=(incident, *(other for _, other in others)),
            )
            await page.evaluate(EXPECT, f"revision {revision}")
            sent_ms = 1000 * time.time()
            link.publish(*topics.encode(t.PLANS, plans, plans.incident))
            link.publish(*topics.encode(t.STATE, snapshot))
            for part, shown_ms in zip(("new_plan", "one_line"), await page.evaluate("shown"), strict=True):
                times_ms[part].append(shown_ms - sent_ms)
            await asyncio.sleep(2)
        beating.cancel()
        await browser.close()
    return times_ms


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("network", nargs="?", default="county")
    parser.add_argument("--incidents", type=int, default=50)
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    for name, times_ms in asyncio.run(measure(arguments.network, arguments.incidents)).items():
        median, worst, target = round(statistics.median(times_ms)), round(max(times_ms)), TARGETS_MS[name]
        row = {"name": name, "runs": len(times_ms), "median_ms": median, "worst_ms": worst, "target_ms": target}
        text = f"{name:<9} median {median} ms, worst {worst} ms of {len(times_ms)} runs (target {target} ms)"
        print(json.dumps(row) if arguments.json else text)


if __name__ == "__main__":
    main()
