"""A span of time. A window belongs to it when the two overlap."""

from dataclasses import dataclass

from sensord.kernels.arrays import Records

FOREVER = (1 << 63) - 1


@dataclass(frozen=True)
class Span:
    start_ns: int = 0
    end_ns: int = FOREVER

    @property
    def everything(self) -> bool:
        return self == Span()

    def overlaps(self, start_ns: int, end_ns: int) -> bool:
        return end_ns >= self.start_ns and start_ns <= self.end_ns

    def of_seconds(self, records: Records) -> Records:
        """The rows or rates whose second the span takes in, wholly or in part."""
        first = self.start_ns // 10**9
        stop = max(first + 1, -(-self.end_ns // 10**9))
        chosen: Records = records[(first <= records["second"]) & (records["second"] < stop)]
        return chosen

    def holds(self, start_ns: int, end_ns: int) -> bool:
        return self.start_ns <= start_ns and end_ns <= self.end_ns
