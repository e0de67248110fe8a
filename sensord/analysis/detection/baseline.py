"""What is usual for a set of counts, and the test of each against it.

The test is the paper's: a cut on the ratio of observed to expected, and coherence over
`N_SAMP` windows. It adds room for counting noise, and learns the cut from the data. It looks
only upwards: with a constant packet count, anything that grows makes all else shrink.
"""

import numpy as np

from sensord.arrays import Floats, Ints, Mask

N_SAMP = 8
HISTORY = 10  # Two windows in between may miss, so that a weak event is not forever restarted.
_SIGMAS = 4.0
_LEAST_EXCESS, _DRIFT_PER_LEVEL = 0.08, 1.65
_MOST_RATIO = 3.0  # The paper's c_err of 2/3.
_FORGOTTEN = 1e-3  # A count that has faded to this share of a typical one is dropped.

ROW = np.dtype(
    [
        ("key", "<i8"),
        ("mean", "<f8"),
        ("variance", "<f8"),  # Of the log ratio, beyond counting noise.
        ("margins", "<f4", HISTORY),  # Newest first. Above 1 is past the cut.
    ]
)


class Baseline:
    """One row for each count, in order of key. Call `align`, `judge`, then `learn`."""

    def __init__(self, level: int) -> None:
        # Larger windows last longer, so the day moves further between them.
        self._least_ratio = min(1 + _LEAST_EXCESS * _DRIFT_PER_LEVEL**level, _MOST_RATIO)
        self.rows = np.zeros(0, ROW)
        self.observed = self.expected = np.zeros(0)

    @property
    def keys(self) -> Ints:
        return self.rows["key"]

    @property
    def mean(self) -> Floats:
        return self.rows["mean"]

    @property
    def past_cut(self) -> Mask:
        return self.rows["margins"][:, 0] > 1

    @property
    def coherent_margins(self) -> Floats:
        """The margin that each count has kept in `N_SAMP` of its last windows."""
        return np.sort(self.rows["margins"], axis=1)[:, -N_SAMP].astype(float)

    @property
    def c_err(self) -> Floats:
        """The paper's error bound: background stays below 1 / (1 - c_err) times the model."""
        return 1 - 1 / self._ratio_cut()

    def confirmed(self, row: int) -> bool:
        return bool((self.rows["margins"][row] > 1).sum() >= N_SAMP)

    def age(self, row: int) -> int:
        return int(np.flatnonzero(self.rows["margins"][row] > 1)[-1])

    def align(self, keys: Ints, counts: Ints | Floats) -> None:
        """Take a window's counts. Keys not seen before get a row; absent ones count zero."""
        places = np.searchsorted(self.keys, keys)
        new = np.append(self.keys, -1)[places] != keys
        if new.any():
            rows = np.zeros(len(self.rows) + int(new.sum()), ROW)
            rows["key"] = np.sort(np.concatenate([self.keys, keys[new]]))
            rows[np.searchsorted(rows["key"], self.keys)] = self.rows
            self.rows, places = rows, np.searchsorted(rows["key"], keys)
        self.observed = np.zeros(len(self.rows))
        self.observed[places] = counts

    def judge(self, expected: Floats, least_excess: Floats | float, *, learning: bool) -> None:
        self.expected = expected
        by_ratio = expected * (self._ratio_cut() - 1)
        by_chance = _SIGMAS * np.sqrt(expected + 1)
        allowed = np.maximum(np.hypot(by_ratio, by_chance), least_excess)
        margins = self.rows["margins"]
        margins[:, 1:] = margins[:, :-1].copy()
        margins[:, 0] = 0 if learning else (self.observed - expected) / allowed

    def learn(self, values: Floats, rate: float, otherwise: Floats | None = None) -> None:
        """Move the means towards `values`.

        A count that is past the cut, or just was, stays as it is or moves towards `otherwise`.
        """
        calm = (self.rows["margins"][:, :3] <= 1).all(axis=1)
        targets = np.where(calm, values, self.mean if otherwise is None else otherwise)
        self.rows["mean"] += rate * (targets - self.mean)
        # Only excess feeds the variance, doubled: a squeeze is no reason to widen the cut.
        excess = np.log((self.observed + 1) / (self.expected + 1)).clip(0, np.log(2))
        unexplained = 2 * excess**2 - 1 / (self.expected + 1)
        self.rows["variance"] += calm * min(rate, 1 / 32) * (unexplained - self.rows["variance"])

    def prune(self, typical: float, most: int) -> None:
        """Forget faded counts, and the smallest beyond `most`, unless they are under suspicion."""
        weight = np.where((self.rows["margins"] > 1).any(axis=1), np.inf, self.mean)
        kept = np.flatnonzero(weight > _FORGOTTEN * typical)
        if len(kept) > most:
            kept = np.sort(kept[np.argpartition(weight[kept], -most)[-most:]])
        if len(kept) < len(self.rows):
            self.rows = self.rows[kept]

    def _ratio_cut(self) -> Floats:
        sigma = np.sqrt(self.rows["variance"].clip(0))
        cut: Floats = np.exp(_SIGMAS * sigma).clip(self._least_ratio, _MOST_RATIO)
        return cut
