"""Two agents never both command, whatever the broker does to their claims."""

import heapq
import itertools
import random

import pytest

from restorer.agent.runtime.lease import CLAIM_EVERY_S, Lease
from restorer.wire.messages import moment

TICK_S = 0.05


def holders_over_time(seed, *, trouble):
    """Agents start, stall and lose their link at random. The broker keeps the order of each connection."""
    rng, order = random.Random(seed), itertools.count()
    starts = [rng.choice([0, 0, rng.uniform(0, 5)]) for _ in range(3)]
    leases = [Lease(f"agent{n}", moment(rng.uniform(0, 9)), 10) for n in range(3)]
    claim_at, down_until, last_due = list(starts), list(starts), [0.0] * 3
    linked, queue = [False] * 3, []
    for now in (tick * TICK_S for tick in range(2400)):
        for n, lease in enumerate(leases):
            if trouble and rng.random() < 0.002:
                down_until[n] = now + rng.uniform(0, 20)
            if linked[n] != (now >= down_until[n]):
                linked[n] = not linked[n]
                lease.start_over(now)
                queue = sorted(entry for entry in queue if entry[2] != n)
        for n, lease in enumerate(leases):
            if linked[n] and now >= claim_at[n]:
                claim = lease.claim(now, commands=True)
                claim_at[n] = now + CLAIM_EVERY_S + (rng.uniform(0, 20) if trouble and rng.random() < 0.02 else 0)
                for to in filter(linked.__getitem__, range(3)):
                    delay = rng.uniform(0, 4) if trouble and rng.random() < 0.03 else rng.uniform(0, 0.05)
                    last_due[to] = max(last_due[to], now + delay)
                    heapq.heappush(queue, (last_due[to], next(order), to, claim))
        while queue and queue[0][0] <= now:
            _, _, to, claim = heapq.heappop(queue)
            leases[to].hear(claim, now)
        yield [n for n, lease in enumerate(leases) if lease.role(now) == "holder"]


@pytest.mark.parametrize("seed", range(20))
def test_there_is_never_more_than_one_holder(seed):
    counts = [len(holders) for holders in holders_over_time(seed, trouble=True)]
    assert max(counts) == 1


@pytest.mark.parametrize("seed", range(5))
def test_without_trouble_the_first_holder_stays(seed):
    later = list(holders_over_time(seed, trouble=False))[round(8 / TICK_S) :]
    assert len(later[0]) == 1 and all(holders == later[0] for holders in later)


def test_an_agent_that_only_advises_gives_way_to_one_that_commands():
    adviser, commander = Lease("a", moment(0), 10), Lease("b", moment(5), 10)
    for now in (n * CLAIM_EVERY_S for n in range(20)):
        claims = [adviser.claim(now, commands=False)] + ([commander.claim(now, commands=True)] if now >= 5 else [])
        for lease, claim in itertools.product((adviser, commander) if now >= 5 else (adviser,), claims):
            lease.hear(claim, now)
    assert (adviser.role(now), commander.role(now)) == ("standby", "holder")
