"""Many sensors' archives, each and summed, with no key."""

from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, field

import numpy as np
from pydantic import BaseModel, Field

from sensord.analysis import calibration, comparison
from sensord.errors import UsageError
from sensord.fleet import pieces
from sensord.fleet.pieces import Piece, Shelf, Total
from sensord.kernels.arrays import Ints
from sensord.matrix.family import Family
from sensord.matrix.quantities import ALL, Cell, Distribution, Quantities
from sensord.matrix.ranges import Ranges
from sensord.matrix.summary import Summary
from sensord.queries.calibration import Parameters
from sensord.queries.questions import OfWindows
from sensord.store.archive import ArchiveFolder
from sensord.store.span import Span
from sensord.store.tars import sum_tables


class Tables(BaseModel):
    """As each sensor counted them under its own ranges, joined by range name."""

    ranges: list[str]
    packets: list[list[int]]
    swapped: list[list[int]]


class Fitted(BaseModel):
    quantities: Quantities
    fits: dict[Distribution, Parameters] = Field(description="Of the summed matrix.")


class CellReport(Fitted):
    src: str
    dst: str


class Report(Fitted):
    windows: int
    focus: Tables
    cells: list[CellReport] = Field(description="Only when anonymized ranges are given.")


class SensorReport(Report):
    location: str
    window: int
    window_fit: Parameters = Field(description="Of link packets in base windows.")
    differs: list[str] = Field(description="How it is unlike most of the other sensors.")


class Fleet(Report):
    family: Family
    key_fingerprint: str
    sensors: list[SensorReport]
    pieces: int = Field(description="How many the sum was cut into.")
    damaged: list[str]


@dataclass
class _Sensor:
    shelf: Shelf
    keys: set[str] = field(default_factory=set)
    window: int = 0
    windows: int = 0
    cells: Counter[tuple[int, str, str]] = field(default_factory=Counter)
    names: dict[str, None] = field(default_factory=dict)

    def tables(self, names: list[str]) -> Ints:
        return np.array([[[self.cells[t, a, b] for b in names] for a in names] for t in (0, 1)])


def analyze(
    locations: Sequence[str],
    question: OfWindows,
    ranges: Ranges,
    executor: Executor,
    max_links: int,
) -> Fleet:
    family, span, damage = question.family, question.span, list[str]()
    sensors = [_survey(location, family, span, damage) for location in locations]
    key = _common_key(sensors)
    shelves = [sensor.shelf for sensor in sensors]
    if len({shelf.archive for shelf in shelves}) < len(shelves):
        raise UsageError("one archive is named twice, and would be counted twice; name it once")
    groups = [[shelf] for shelf in shelves] + [shelves] * (len(shelves) > 1)
    sampling = [executor.submit(pieces.window_histograms, shelf, family, span) for shelf in shelves]
    totals = pieces.summarize(
        executor, [Piece(g, span, ranges.partition(family), max_links) for g in groups]
    )

    names = list(dict.fromkeys(name for sensor in sensors for name in sensor.names))
    tables = [sensor.tables(names) for sensor in sensors]
    histograms = [future.result() for future in sampling]
    odd_focus = comparison.odd_in_focus([table[0] for table in tables])
    reports = []
    for at, sensor in enumerate(sensors):
        # The distributions depend on the window size, so only like sizes are compared.
        alike = [
            h.sum(axis=0) * (s.window == sensor.window)
            for h, s in zip(histograms, sensors, strict=True)
        ]
        fit = calibration.fit(histograms[at][:, : calibration.bins_up_to(sensor.window or 1)])
        reports.append(
            SensorReport(
                **dict(_report(totals[at], sensor.windows, tables[at], names, ranges, family)),
                location=locations[at],
                window=sensor.window,
                window_fit=Parameters(**asdict(fit)),
                differs=_differences(odd_focus[at], comparison.odd_in_shape(alike)[at]),
            )
        )
    windows = sum(sensor.windows for sensor in sensors)
    return Fleet(
        **dict(_report(totals[-1], windows, np.sum(tables, axis=0), names, ranges, family)),
        family=family,
        key_fingerprint=key,
        sensors=reports,
        pieces=totals[-1].pieces,
        damaged=sorted({*damage, *(problem for total in totals for problem in total.damage)}),
    )


def _survey(location: str, family: Family, span: Span, damage: list[str]) -> _Sensor:
    archive = ArchiveFolder.find(location)
    sensor, problems = _Sensor(Shelf(archive, {})), list[str]()
    for manifest in archive.all_manifests(family, problems):
        if windows := [w for w in manifest.windows if span.overlaps(w.start_ns, w.end_ns)]:
            names = manifest.range_names
            sensor.shelf.tars[manifest.first_index] = len(manifest.windows)
            sensor.keys.add(manifest.key_fingerprint)
            sensor.window, sensor.windows = manifest.window, sensor.windows + len(windows)
            sensor.names |= dict.fromkeys(names)
            for (table, src, dst), packets in np.ndenumerate(sum_tables(windows, len(names))):
                sensor.cells[table, names[src], names[dst]] += int(packets)
    damage += [f"{archive.location}: {problem}" for problem in problems]
    return sensor


def _common_key(sensors: list[_Sensor]) -> str:
    holders = {key: sensor.shelf.archive.location for sensor in sensors for key in sensor.keys}
    if len(holders) > 1:
        found = ", ".join(f"{key} in {location}" for key, location in holders.items())
        raise UsageError(
            f"the archives are under different keys ({found}), so one address has different "
            "indices and a sum would mean nothing; analyse them apart, or share one key"
        )
    if not holders:
        raise UsageError("the archives hold no sound window of that family and span; widen it")
    return next(iter(holders))


def _report(
    total: Total, windows: int, tables: Ints, names: list[str], ranges: Ranges, family: Family
) -> Report:
    occupied = np.argwhere(total.summary.packets).tolist() if len(ranges.prefixes[family]) else []
    return Report(
        **dict(_fitted(total.summary, (ALL, ALL))),
        windows=windows,
        focus=Tables(ranges=names, packets=tables[0].tolist(), swapped=tables[1].tolist()),
        cells=[
            CellReport(
                **dict(_fitted(total.summary, (src, dst))),
                src=ranges.names[src],
                dst=ranges.names[dst],
            )
            for src, dst in occupied
        ],
    )


def _fitted(summary: Summary, cell: Cell) -> Fitted:
    fits = {
        which: Parameters(**asdict(calibration.fit_matrix(summary, cell, which)))
        for which in Distribution
    }
    return Fitted(quantities=summary.quantities(cell), fits=fits)


def _differences(focus: float | None, shape: float | None) -> list[str]:
    found = []
    if focus is not None:
        found.append(f"focus: {focus:.0%} of its packets lie in other cells than at other sensors")
    if shape is not None:
        found.append(f"parameters: its distribution of link packets differs by {shape:.0%}")
    return found
