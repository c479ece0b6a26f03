"""The switching half of the program: which switch feeds each section, and how many operations that takes."""

from typing import NamedTuple

import numpy as np

from restorer.arrays import Bools, Floats
from restorer.studies.certify.problem import Problem
from restorer.studies.certify.program import Program

Tree = frozenset[int]  # the columns of the feeds in use


class Feed(NamedTuple):
    """A switch carrying supply one way. Its column is 1 if it does."""

    column: int
    switch: int
    section: int  # the one that is fed
    forward: bool  # from `from_bus` to `to_bus`


class Topology:
    """Switch positions have no columns. They follow from the feeds, since a switch in a dark area is left alone."""

    def __init__(self, program: Program, problem: Problem) -> None:
        self._program, self._problem = program, problem
        sections, usable = problem.sections, problem.closed | problem.operable
        self.reachable: Bools = sections.supply(usable, problem.conditions.sources_on) >= 0
        bounds = zip(problem.live.tolist(), self.reachable.tolist(), strict=True)
        self.live = [program.binary(must, may) for must, may in bounds]
        self._roots = set(sections.of_source[problem.conditions.sources_on].tolist())
        self.feeds: dict[int, list[Feed]] = {}  # by switch
        self.operations: list[tuple[int, float]] = []
        for switch, (a, b) in enumerate(sections.switch_ends.tolist()):
            if usable[switch] and a != b and self.reachable[a]:
                self._add_switch(switch, a, b)
        self._all_feeds = [feed for feeds in self.feeds.values() for feed in feeds]
        self._feed_each_section_once()

    def tree(self, solution: Floats) -> Tree:
        return frozenset(feed.column for feed in self._all_feeds if solution[feed.column] > 0.5)

    def present_tree(self) -> Tree:
        fed = {
            (section, switch) for section, switch, _ in self._problem.sections.walk(self._problem.closed, self._roots)
        }
        return frozenset(feed.column for feed in self._all_feeds if (feed.section, feed.switch) in fed)

    def values(self, tree: Tree) -> dict[int, float]:
        return {feed.column: float(feed.column in tree) for feed in self._all_feeds}

    def positions(self, tree: Tree) -> Bools:
        """The switch positions that make this tree with the fewest operations."""
        used = [feed for feed in self._all_feeds if feed.column in tree]
        live = np.zeros(len(self.live), np.bool_)
        live[[*self._roots, *(feed.section for feed in used)]] = True
        ends = self._problem.sections.switch_ends
        closed: Bools = self._problem.closed & ~live[ends].any(axis=1)
        closed[[feed.switch for feed in used]] = True
        return closed

    def exclude(self, tree: Tree) -> None:
        self._program.row([(column, 2 * used - 1) for column, used in self.values(tree).items()], high=len(tree) - 1)

    def _add_switch(self, switch: int, a: int, b: int) -> None:
        program, problem = self._program, self._problem
        ways = [(end, forward) for end, forward in ((b, True), (a, False)) if end not in self._roots]
        self.feeds[switch] = [Feed(program.binary(), switch, end, forward) for end, forward in ways]
        in_use = [(feed.column, 1.0) for feed in self.feeds[switch]]
        for end in (a, b):
            program.row([*in_use, (self.live[end], -1)], high=0)
        if problem.closed[switch]:  # it carries supply, or lies in the dark, or is opened
            opened = program.column(0, float(problem.operable[switch]))
            for end in (a, b):
                program.row([*in_use, (opened, 1), (self.live[end], -1)], low=0)
            self.operations.append((opened, 1.0))
        else:
            self.operations += in_use

    def _feed_each_section_once(self) -> None:
        terms = [[(live, -1.0)] for live in self.live]
        for feed in self._all_feeds:
            terms[feed.section].append((feed.column, 1.0))
        for section, row in enumerate(terms):
            if section not in self._roots:
                self._program.row(row, 0, 0)
