"""Adding matrices whose links are in address order, a part at a time, so no sum need be held."""

from collections.abc import Iterable, Iterator

import numpy as np

from sensord.errors import LimitError
from sensord.kernels.arrays import Ints
from sensord.kernels.jit import kernel
from sensord.matrix.family import Family
from sensord.matrix.links import Links

_Columns = tuple[Ints, Ints, Ints]


def nothing(family: Family) -> Links:
    return Links(family, *np.empty((3, 0), np.int64))


def require_room(count: int, most: float, what: str = "links") -> None:
    if count > most:
        raise LimitError(
            f"the sum may hold over {most:,.0f} {what}, more than the memory budget allows"
        )


def total(family: Family, matrices: Iterable[Links], max_links: float = np.inf) -> Links:
    """Pairing those of like size keeps the cost at n log n."""
    stack: list[Links] = []
    for links in matrices:
        stack.append(links)
        while len(stack) > 1 and len(stack[-2]) <= 1.5 * len(stack[-1]):
            stack.append(_add(stack.pop(), stack.pop()))
        require_room(sum(map(len, stack)), max_links)
    while len(stack) > 1:
        stack.append(_add(stack.pop(), stack.pop()))
    return stack.pop() if stack else nothing(family)


def walk(matrices: Iterable[Iterable[Links]]) -> Iterator[Links]:
    """The sum of matrices that each come in consecutive parts, as consecutive parts."""
    streams = [filter(len, parts) for parts in matrices]
    heads = {stream: head for stream in streams if (head := next(stream, None))}
    while heads:
        # No later part of any matrix has a link up to this one.
        src, dst = min((head.src[-1], head.dst[-1]) for head in heads.values())
        taken = []
        for stream, head in list(heads.items()):
            first, stop = head.src.searchsorted([src, src + 1])
            cut = first + head.dst[first:stop].searchsorted(dst, "right")
            taken.append(head.part(0, cut))
            if rest := head.part(cut, len(head)) or next(stream, None):
                heads[stream] = rest
            else:
                del heads[stream]
        yield total(taken[0].family, sorted(taken, key=len, reverse=True))


def joined(family: Family, parts: Iterable[Links], max_links: float = np.inf) -> Links:
    """Consecutive parts as one."""
    held, count = [nothing(family)], 0
    for part in parts:
        held.append(part)
        require_room(count := count + len(part), max_links)
    return Links(family, *map(np.concatenate, zip(*(p.columns for p in held), strict=True)))


def evened(parts: Iterable[Links], size: int) -> Iterator[Links]:
    """The same links in parts of one size. The last has from a half to one and a half of it."""
    held: list[Links] = []
    for part in parts:
        held.append(part)
        if (count := sum(map(len, held))) >= size + size // 2:
            links, stop = joined(part.family, held), (count - size // 2) // size * size
            yield from (links.part(at, at + size) for at in range(0, stop, size))
            held = [links.part(stop, count)]
    if held:
        yield joined(held[0].family, held)


def _add(left: Links, right: Links) -> Links:
    if not (left and right):
        return left or right
    src, dst, packets = np.empty((3, len(left) + len(right)), np.int64)
    count = _merge(left.columns, right.columns, (src, dst, packets))
    return Links(left.family, src, dst, packets).part(0, count)


@kernel
def _merge(left: _Columns, right: _Columns, out: _Columns) -> int:
    """Which side comes next cannot be predicted, so that takes no branch."""
    i = j = count = np.uint64(0)
    while i < len(left[0]) and j < len(right[0]):
        src, dst, other_src, other_dst = left[0][i], left[1][i], right[0][j], right[1][j]
        same_row = src == other_src
        from_left = (src < other_src) | (same_row & (dst <= other_dst))
        from_right = (src > other_src) | (same_row & (dst >= other_dst))
        out[0][count], out[1][count] = min(src, other_src), dst if from_left else other_dst
        out[2][count] = left[2][i] * from_left + right[2][j] * from_right
        i, j, count = i + np.uint64(from_left), j + np.uint64(from_right), count + np.uint64(1)
    rest, at = (left, i) if i < len(left[0]) else (right, j)
    for column in range(3):
        for k in range(at, np.uint64(len(rest[0]))):
            out[column][count + k - at] = rest[column][k]
    return len(rest[0]) + np.int64(count) - np.int64(at)  # type: ignore[return-value]
