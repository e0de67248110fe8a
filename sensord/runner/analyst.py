"""The analyst: the child process in which a sensor's stages of analysis run.

It reads only what is stored. So it can fall behind, die or be left out, and capture never waits.
A daemon's stages have several threads, so that a slow sum does not hold up the fast detector.
Threads are enough for that, since the kernels, GraphBLAS and SQLite all release the GIL.
"""

import contextlib
import sqlite3
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from multiprocessing.connection import Connection

from sensord.analysis.options import Options
from sensord.processes import child
from sensord.processes.crew import Crew
from sensord.runner.chains import Chains, Plan, Runner
from sensord.store.folder import DataFolder
from sensord.store.status import heartbeat
from sensord.workspace import Workspace

_POLL_SECONDS = 0.5
_RETRY_SECONDS = 2
_SHORTEST_REST_SECONDS, _LONGEST_REST_SECONDS = 1.0, 4.0
_SHARE_OF_DELAY = 1 / 20


def serve(connection: Connection, setup: tuple[DataFolder, Options, bool]) -> None:
    """Follow the archive until told to finish, then catch up and return."""
    folder, options, daemon = setup
    child.share_one_heap()
    plan = Plan(options)
    threads = plan.for_daemon() if daemon else {"analysis": plan.for_batch}
    followers = [
        _Follower(name, folder, chains, plan.crew, urgent=chains == plan.fast)
        for name, chains in threads.items()
    ]
    while not connection.poll(_POLL_SECONDS):
        for follower in followers:
            follower.raise_failure()
    for follower in followers:
        follower.finish()


class _Follower:
    """A thread that runs some chains. All but an `urgent` one let work gather, to write less."""

    def __init__(
        self, name: str, folder: DataFolder, chains: Chains, crew: Crew, *, urgent: bool
    ) -> None:
        self._folder, self._chains, self._crew, self._urgent = folder, chains, crew, urgent
        self._finishing = threading.Event()
        self._outcome: Future[None] = ThreadPoolExecutor(1, name).submit(self._run)

    def raise_failure(self) -> None:
        """A failed thread ends the process, which its supervisor then starts again."""
        if self._outcome.done():
            self._outcome.result()

    def finish(self) -> None:
        """Returns once the thread has caught up."""
        self._finishing.set()
        self._outcome.result()

    def _run(self) -> None:
        folder = self._folder
        while True:
            try:
                with folder.catalog() as catalog:
                    site = folder.site()
                    ranges, mapping = folder.ranges(site.ranges_id), folder.mapping(site)
                    if self._follow(Workspace(folder, site, ranges, mapping, catalog)):
                        return
            except sqlite3.OperationalError:
                # Most likely a full disk, which the writer reports. Start over from what is saved.
                if self._finishing.wait(_RETRY_SECONDS):
                    raise

    def _follow(self, workspace: Workspace) -> bool:
        """Returns whether it has finished. If not, the ranges or the placement have changed."""
        finished = False
        with contextlib.closing(Runner(workspace, self._chains, self._crew)) as runner:
            while not finished and self._folder.site() == workspace.site:
                finishing = self._finishing.is_set()  # Read first, so the round sees all input.
                outcome = runner.run_round(finishing=finishing)
                if not outcome.unfinished:
                    finished = finishing
                    self._finishing.wait(self._rest(worked=outcome.worked))
            runner.finish()
        return finished

    def _rest(self, *, worked: bool) -> float:
        """Seconds until the next round.

        Saving costs more than analysing a window, so a busy link's windows are left to gather.
        Flows arrive late in any case, so they can gather for longer.
        """
        if self._urgent or not worked:
            return _POLL_SECONDS
        beat = heartbeat.read(self._folder.heartbeat_path) or heartbeat.Heartbeat()
        return min(max(_SHORTEST_REST_SECONDS, _SHARE_OF_DELAY * beat.delay), _LONGEST_REST_SECONDS)
