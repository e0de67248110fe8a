"""Recomputing the catalog from the archive, under the ranges that now hold."""

import logging
import sqlite3
from collections.abc import Callable

from sensord.analysis.options import Options
from sensord.detect.windows.learning import LearningPeriod
from sensord.errors import DamageError
from sensord.matrix.service_totals import ServiceTotals
from sensord.rollup.recount import recount, recount_sums, sound_slices
from sensord.runner.chains import analyse
from sensord.store.archive import sum_files
from sensord.store.archive.appender import write_manifest
from sensord.store.archive.sum_files import TIERS
from sensord.store.catalog.ledger import SUMMED
from sensord.store.catalog.service_totals import WINDOW, PackedTotals
from sensord.store.catalog.slices import Form
from sensord.store.catalog.summaries import Progress
from sensord.store.folder import DataFolder
from sensord.store.span import Span
from sensord.traffic.family import Family
from sensord.workspace import Workspace

log = logging.getLogger(__name__)


def set_aside_damaged_catalog(folder: DataFolder) -> None:
    if not folder.catalog_path.exists():
        return
    with folder.writing():
        try:
            with folder.catalog() as catalog:
                if catalog.is_sound():
                    return
        except sqlite3.OperationalError:  # Out of reach, which is not the same as damaged.
            raise
        except sqlite3.DatabaseError:
            pass
        for path in folder.path.glob(f"{folder.catalog_path.name}*"):
            path.replace(path.with_name(f"damaged-{path.name}"))
        log.warning("the catalog was damaged; it is kept as damaged-%s", folder.catalog_path.name)


def rebuild(workspace: Workspace, options: Options, tick: Callable[[], None]) -> list[str]:
    """Returns the damage found. What has outlived its evidence stays as it is."""
    damage: list[str] = []
    if removed := workspace.catalog.groups.remove_damaged():
        log.warning("%d damaged totals by group were removed", removed)
    for family in Family:
        _mend_service_totals(workspace, family)
        _index(workspace, family, damage)
        _check_sums(workspace, family, damage)
        _rewind(workspace, family, options)
    analyse(workspace, options, tick)
    for family in Family:
        for _ in recount_sums(workspace, family):
            tick()
    return damage


def _rewind(workspace: Workspace, family: Family, options: Options) -> None:
    """Move the cursors of the roll-up and the detectors back to the oldest window."""
    catalog = workspace.catalog
    heads, newest = catalog.tars.from_index(family, 0, 1), catalog.tars.last(family)
    if not (heads and newest):
        return
    oldest = heads[0]
    with catalog.transaction():
        catalog.summaries.remove_from(family, oldest.first_index, oldest.first_rank)
        catalog.summaries.save_roll_up(family, oldest.first_index)
        catalog.summaries.save_progress(family, Progress(oldest.first_index), None)
        catalog.summaries.forget_fast(family)
        # The fast detector's alerts and attacks all stay, since their slices may be gone.
        catalog.attacks.end_all(family, newest.next_index)
        # The window detector raises nothing while it learns, so its alerts of that time stay.
        relearning = _learning_windows(workspace, family, options) if oldest.first_rank else 0
        catalog.alerts.remove_from(family, oldest.first_rank + relearning)


def _learning_windows(workspace: Workspace, family: Family, options: Options) -> int:
    """How many of the oldest windows the window detector will learn from."""
    period = LearningPeriod(options.learning, options.learning_limit)
    tars = workspace.catalog.tars.from_index(family, 0, options.learning)
    firsts = [tar.first_index for tar in tars]
    for manifest in workspace.folder.archive.manifests(family, firsts, damage=[]):
        for window in manifest.windows:
            if window.rank is not None and not window.lossy:
                period.add(window.end_ns - window.start_ns)
    return period.needed


def _mend_service_totals(workspace: Workspace, family: Family) -> None:
    """Damaged totals are made again from their window's rows if all are kept, or else removed."""
    catalog = workspace.catalog
    for entry, problem in catalog.services.damaged(family):
        totals = None
        found = entry.grain == WINDOW.seconds and sound_slices(workspace, family, entry.position)
        if found and found[0].form is not Form.WHOLE:
            totals = PackedTotals.of(ServiceTotals.of_rows(found[1]))
        log.warning("%s, and were %s", problem, "made again" if totals else "removed")
        with catalog.transaction():
            catalog.services.replace(family, entry, totals)


def _check_sums(workspace: Workspace, family: Family, damage: list[str]) -> None:
    """A damaged sum is made again if its finer pieces are all there. Otherwise it is left be."""
    archive, catalog = workspace.folder.archive, workspace.catalog
    for key in archive.sum_keys(family):
        try:
            for part in archive.matrices(archive.sum_manifest(key)):
                part.blob()
        except DamageError as error:
            finer = (
                catalog.sums.get(key._replace(tier=key.tier - 1))
                if key.tier > 1
                else catalog.tars.get(family, key.first_index)
            )
            if finer:  # Thinning takes the oldest first.
                sum_files.remove(workspace.folder.archive_path, key)
                catalog.sums.remove(key)
            else:
                damage.append(str(error))
    for tier in TIERS:
        catalog.ledger.set(f"{SUMMED}{family}:{tier}", 0)


def _index(workspace: Workspace, family: Family, damage: list[str]) -> None:
    archive, catalog = workspace.folder.archive, workspace.catalog
    present = archive.first_indices(family)
    rows = {tar.first_index: tar for tar in catalog.tars.within(family, Span())}
    # The last row stays even so: it says which numbers the next windows must not reuse.
    for first_index in sorted(rows)[:-1]:
        if first_index not in present:
            log.warning("%d packets were in a tar that has been deleted", rows[first_index].packets)
            with catalog.transaction():
                catalog.remove_tar(rows[first_index])
    for manifest in archive.manifests(family, present, damage):
        try:
            if manifest.ranges_id != workspace.site.ranges_id:
                list(recount(workspace, manifest))
                write_manifest(workspace.folder.archive_path, manifest)
            else:
                for window in manifest.windows:
                    archive.window(manifest, window).blob()
                    sound_slices(workspace, family, window.index)
        except DamageError as error:
            damage.append(str(error))
            manifest = archive.manifest(family, manifest.first_index)
        with catalog.transaction():
            if row := rows.get(manifest.first_index):
                catalog.tars.put(manifest, row.written_at)
            else:
                catalog.record(manifest)
