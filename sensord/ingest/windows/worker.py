"""A worker: it turns real packets into anonymized windows and slices."""

import contextlib
import time
from dataclasses import replace
from functools import lru_cache
from multiprocessing.connection import Connection
from typing import NamedTuple

import numpy as np

from sensord.errors import SensordError
from sensord.ingest.windows.ring import Memory, Slots
from sensord.kernels.arrays import Mask
from sensord.matrix import slices
from sensord.matrix.addresses.cryptopan import CryptoPAn
from sensord.matrix.addresses.ranges import Partition
from sensord.matrix.addresses.watched import inside_ranges
from sensord.matrix.run import Cuts, Run
from sensord.matrix.serialized import Serialized
from sensord.matrix.window import from_rows
from sensord.store import journal
from sensord.store.catalog.slices import Form, Sliced
from sensord.store.folder import DataFolder
from sensord.traffic.family import Family
from sensord.traffic.fields import ROWS
from sensord.traffic.layout import Columns

_SAMPLE = 1 << 13


class WindowJob(NamedTuple):
    """Answered with the window and its slices."""

    family: Family
    slot: int
    run: Run  # Without columns, if they lie in the slot.
    form: Form
    ranges_id: str


class JournalJob(NamedTuple):
    """Answered with a frame for the journal."""

    run: Run
    form: Form
    ranges_id: str


Job = WindowJob | JournalJob | None  # None: get ready to do the first one as fast as the rest.


def serve(connection: Connection, setup: tuple[Memory, DataFolder, CryptoPAn]) -> None:
    memory, folder, key = setup
    worker = Worker(memory.map(), folder, key)
    while True:
        job, began = connection.recv(), time.thread_time()
        connection.send((worker.do(job), time.thread_time() - began))


class Worker:
    def __init__(self, slots: Slots, folder: DataFolder, key: CryptoPAn) -> None:
        self._slots, self._folder, self._mapping = slots, folder, key

    def do(self, job: Job) -> object:
        match job:
            case WindowJob(family, slot, run, form, ranges_id):
                if not run.columns:
                    # The slot is only read, so another worker can start over if this one dies.
                    filled = slice(run.cuts.starts[-1])
                    run = replace(run, columns=self._slots.columns(family, slot, filled))
                return self._window(run, form, ranges_id)
            case JournalJob(run, form, ranges_id):
                return journal.frame(ROWS.records(self._rows(run, form, ranges_id)))
        self._warm_up()
        return None

    def _rows(self, run: Run, form: Form, ranges_id: str) -> Columns:
        rows = run.rows(merge=form is not Form.PACKETS)
        partition = _partition(self._folder, ranges_id, run.family)
        if watched := self._folder.watch_lists.table(run.family):
            inside = _inside(self._folder, ranges_id, run.family)
            rows["listed"] = watched.marks(rows, partition, inside)
        slices.anonymize(rows, partition, self._mapping)
        return rows

    def _window(self, run: Run, form: Form, ranges_id: str) -> tuple[Serialized, Sliced]:
        rows = self._rows(run, form, ranges_id)
        window = from_rows(rows, _partition(self._folder, ranges_id, run.family))
        by_group = None
        # Damage to the remembered groups must not cost the window. Status reports it.
        with contextlib.suppress(SensordError):
            by_group = self._folder.groups.totals_of(rows, run.family)
        return window, Sliced.of(form, rows, by_group)

    def _warm_up(self) -> None:
        """Load the libraries, kernels and tables before a live link depends on them."""
        random = np.random.default_rng(0)
        cuts = Cuts(starts=np.array([0, _SAMPLE]), seconds=np.array([1]))
        for family in Family:
            real = self._slots.columns(family, 0, slice(0))
            columns = {name: np.ones(_SAMPLE, like.dtype) for name, like in real.items()}
            for end in "src", "dst":
                columns[end] = random.integers(0, family.size, _SAMPLE, real[end].dtype)
            self._window(Run(family, columns, cuts), Form.WHOLE, self._folder.site().ranges_id)


@lru_cache(maxsize=2 * len(Family))
def _partition(folder: DataFolder, ranges_id: str, family: Family) -> Partition:
    return folder.ranges(ranges_id).partition(family)


@lru_cache(maxsize=2 * len(Family))
def _inside(folder: DataFolder, ranges_id: str, family: Family) -> Mask:
    return inside_ranges(folder.ranges(ranges_id), family)
