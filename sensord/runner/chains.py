"""The stages of analysis, joined into chains, and the chains grouped by thread."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from sensord.analysis.options import Options
from sensord.detect.fast.stage import FastStage
from sensord.detect.watch.stage import WatchStage
from sensord.detect.windows.stage import WindowStage
from sensord.kernels import jit
from sensord.matrix import hypersparse
from sensord.processes.crew import Crew
from sensord.rollup.recount import Recount
from sensord.rollup.stage import RollUp
from sensord.rollup.stored_sums import CoarseSums, TarSums
from sensord.stage import Stage
from sensord.store.catalog.ledger import ANALYSIS_NS
from sensord.traffic.family import Family
from sensord.workspace import Workspace

_TURN_SECONDS = 1.0

# Stages that take a turn together, each feeding those after it.
Chain = list[Stage]
Chains = Callable[[Workspace, Family], list[Chain]]


@dataclass
class Plan:
    """Makes the chains. Each thread calls one of these methods, with a catalog of its own."""

    options: Options
    # The fast detector has judged the windows before these. Threads share only this and the crew.
    fast_cursors: dict[Family, int] = field(default_factory=lambda: dict.fromkeys(Family, 0))

    def __post_init__(self) -> None:
        # numba and GraphBLAS start at their first use, which two threads must not reach at once.
        jit.start()
        hypersparse.library()
        self.crew = Crew(self.options.analysts)

    def for_batch(self, workspace: Workspace, family: Family) -> list[Chain]:
        """Every stage in one thread, in step, so that even the alerts' ids are repeatable."""
        fast, *followers = self._of_slices(workspace, family)
        rolling_up, tar_sums = self._roll_up(workspace, family)
        # Later stages step first. So the followers take each window before the window detector
        # lets go of its matrix, which they then need not read again.
        return [[fast, *rolling_up, *followers], tar_sums, *self.coarse_sums(workspace, family)]

    def for_daemon(self) -> dict[str, Chains]:
        """By the name of the thread. A thread waits only for those that are listed before it."""
        return {"fast": self.fast, "roll-up": self.roll_up, "coarse sums": self.coarse_sums}

    def fast(self, workspace: Workspace, family: Family) -> list[Chain]:
        return [self._of_slices(workspace, family)]

    def roll_up(self, workspace: Workspace, family: Family) -> list[Chain]:
        """All that holds whole sums in memory. The budget has room for one such sum at a time."""
        recount = Recount(workspace, family, self.options.max_links)
        return [*self._roll_up(workspace, family), [recount]]

    def coarse_sums(self, workspace: Workspace, family: Family) -> list[Chain]:
        return [[CoarseSums(workspace, family, self.crew)]]

    def _of_slices(self, workspace: Workspace, family: Family) -> Chain:
        """The stages that read slices: the fast detector, and then those that follow it."""
        return [
            FastStage(workspace, family, self.options, self.fast_cursors),
            WatchStage(workspace, family, self.fast_cursors),
        ]

    def _roll_up(self, workspace: Workspace, family: Family) -> list[Chain]:
        max_links = self.options.max_links
        tar_sums = TarSums(workspace, family, max_links, self.crew)
        roll_up = RollUp(workspace, family, max_links, tar_sums, self.crew)
        windows = WindowStage(workspace, family, self.options, roll_up.output, self.fast_cursors)
        return [[roll_up, windows], [tar_sums]]


@dataclass
class Round:
    """What came of giving each chain a turn."""

    worked: bool = False
    unfinished: bool = False  # A chain ran out of time, and has more to do at once.


class Runner:
    """Gives turns to the chains of both families, in the thread that calls it."""

    def __init__(self, workspace: Workspace, chains: Chains, crew: Crew) -> None:
        self._catalog, self._crew = workspace.catalog, crew
        self._chains = [chain for family in Family for chain in chains(workspace, family)]

    def run_round(self, *, finishing: bool = False) -> Round:
        began, outcome = time.thread_time_ns(), Round()
        for chain in self._chains:
            if not finishing or any(stage.awaited for stage in chain):
                _take_turn(chain, outcome)
        if outcome.worked:
            helped = self._crew.take_spent_ns()
            spent = {f"{ANALYSIS_NS}:{job}": ns for job, ns in helped.items()}
            spent[ANALYSIS_NS] = time.thread_time_ns() - began + helped.total()
            with self._catalog.transaction():
                self._catalog.ledger.add(spent)
        return outcome

    def finish(self) -> None:
        for chain in self._chains:
            for stage in chain:
                stage.finish()

    def close(self) -> None:
        for chain in self._chains:
            for stage in chain:
                stage.close()


def _take_turn(chain: Chain, outcome: Round) -> None:
    deadline = time.monotonic() + _TURN_SECONDS
    for stage in chain:
        stage.begin_turn()
    # The last stage that can take a step does, so none runs ahead of those that it feeds.
    while any(stage.step() for stage in reversed(chain)):
        outcome.worked = True
        if time.monotonic() > deadline:
            outcome.unfinished = True
            break
    for stage in chain:
        stage.end_turn()


def analyse(workspace: Workspace, options: Options, tick: Callable[[], None]) -> None:
    """Catch up in this thread, for a command that has no capture running beside it."""
    plan = Plan(options)
    with contextlib.closing(Runner(workspace, plan.for_batch, plan.crew)) as runner:
        while runner.run_round().unfinished:
            tick()
        runner.finish()
