"""Keeping the data folder within bounds. Slices go first, then matrices, then summaries."""

import shutil
from dataclasses import dataclass
from math import inf
from operator import attrgetter

from sensord.matrix.family import Family
from sensord.store.catalog import Catalog
from sensord.store.folder import DataFolder
from sensord.store.manifest import manifest_name, tar_name

# Summaries of each level that outlive their matrices. A level up, they reach twice as far back.
SUMMARIES_KEPT = 4096
ALERTS_KEPT = 100_000


@dataclass(frozen=True)
class Retention:
    """Zero is no limit too. Age runs from when a tar was written, so old captures are kept."""

    max_seconds: float | None = None
    max_bytes: int | None = None
    min_free_bytes: int | None = None
    slice_seconds: float | None = None
    slice_bytes: int | None = None
    waits_for_analysis: bool = False  # A batch job's alerts must not depend on who is faster.

    def enforce(self, folder: DataFolder, catalog: Catalog, levels: int) -> int:
        """Delete the oldest tars until every limit holds. Returns how many went."""
        self._trim_slices(catalog)
        if not (self.max_seconds or self.max_bytes or self.min_free_bytes):
            return 0
        held = sum(catalog.tars.stored(family).bytes for family in Family)
        deleted = 0
        while True:
            # A family's last tar stays: it says where the next window goes.
            heads = [catalog.tars.from_index(family, 0, 2) for family in Family]
            oldest = min(
                (h[0] for h in heads if len(h) > 1), key=attrgetter("written_at"), default=None
            )
            if not oldest or not self._exceeded(
                folder, held + catalog.slices.bytes, catalog.clock.now() - oldest.written_at
            ):
                break
            family = Family(oldest.family)
            # The files go first, because on a full disk the catalog cannot change before.
            for name in (tar_name, manifest_name):
                (folder.archive_path / name(family, oldest.first_index)).unlink(missing_ok=True)
            with catalog.transaction():
                catalog.remove_tar(oldest)
            held -= oldest.bytes
            deleted += 1
        if deleted:
            _thin(catalog, levels)
        return deleted

    def _trim_slices(self, catalog: Catalog) -> None:
        oldest = catalog.clock.now() - min(self.slice_seconds or inf, self.max_seconds or inf)
        excess, stops = catalog.slices.bytes - (self.slice_bytes or inf), {}
        analysed = {family: catalog.summaries.progress(family).next_index for family in Family}
        for family, index, written_at, size in catalog.slices.oldest_first():
            if excess <= 0 and written_at >= oldest:
                break
            excess -= size
            if not self.waits_for_analysis or index < analysed[family]:
                stops[family] = index + 1
        if stops:
            with catalog.transaction():
                for family, stop in stops.items():
                    catalog.slices.remove(family, range(stop))
            catalog.release_free_pages()

    def _exceeded(self, folder: DataFolder, held: int, age: float) -> bool:
        return bool(
            (self.max_bytes and held > self.max_bytes)
            or (self.max_seconds and age > self.max_seconds)
            or (self.min_free_bytes and shutil.disk_usage(folder.path).free < self.min_free_bytes)
        )


def _thin(catalog: Catalog, levels: int) -> None:
    with catalog.transaction():
        for family in Family:
            for oldest in catalog.tars.from_index(family, 0, 1):
                for level in range(levels):
                    kept_from = oldest.first_rank >> level if level else oldest.first_index
                    catalog.summaries.remove_before(family, level, kept_from - SUMMARIES_KEPT)
        catalog.alerts.keep_latest(ALERTS_KEPT)
    catalog.release_free_pages()
