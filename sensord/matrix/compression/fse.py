"""Tables for Zstandard's finite state entropy coding (RFC 8878, section 4.1), of five symbols."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

ACCURACY = 6
STATES = 1 << ACCURACY
SYMBOLS = 5
DESCRIPTION_BYTES = 5  # At most.

Weights = tuple[int, ...]  # Each symbol's share of the states.
Steps = NDArray[np.uint32]  # Three fields each, of one byte, from the low byte up.


class Table(NamedTuple):
    description: bytes
    writing: Steps  # `[symbol * STATES + next state]`: the state, a count of bits, the bits.
    reading: Steps  # `[state]`: the symbol, a count of bits, and the state that they add to.


def weigh(counts: list[int]) -> Weights:
    """Every symbol gets at least one state."""
    weights = [1 + count * (STATES - SYMBOLS) // sum(counts) for count in counts]
    weights[weights.index(max(weights))] += STATES - sum(weights)
    return tuple(weights)


def table(weights: Weights) -> Table:
    symbols, stride = np.empty(STATES, np.int64), (STATES >> 1) + (STATES >> 3) + 3
    symbols[np.arange(STATES) * stride % STATES] = np.repeat(range(SYMBOLS), weights)
    writing, reading, counters = [0] * (SYMBOLS * STATES), [], list(weights)
    for state, symbol in enumerate(symbols.tolist()):
        count = ACCURACY + 1 - counters[symbol].bit_length()
        base = (counters[symbol] << count) - STATES
        counters[symbol] += 1
        reading.append(symbol | count << 8 | base << 16)
        for bits in range(1 << count):
            writing[symbol * STATES + base + bits] = state | count << 8 | bits << 16
    return Table(_describe(weights), np.array(writing, np.uint32), np.array(reading, np.uint32))


@functools.lru_cache(1024)
def parse(description: bytes) -> Weights | None:
    """The weights at the start of some bytes, if `weigh` could have given them."""
    unread, largest, weights = int.from_bytes(description, "little") >> 4, STATES + 1, []
    for _ in range(SYMBOLS):
        width, spare = _field(largest)
        value = unread & (1 << width - 1) - 1
        if value < spare:
            width -= 1
        elif unread >> width - 1 & 1:
            value += (1 << width - 1) - spare
        if value < 2:
            return None
        weights.append(value - 1)
        unread, largest = unread >> width, largest - weights[-1]
    return tuple(weights) if sum(weights) == STATES else None


def _describe(weights: Weights) -> bytes:
    written, count, largest = ACCURACY - 5, 4, STATES + 1
    for weight in weights:
        value, (width, spare) = weight + 1, _field(largest)
        written |= (value + spare * (value >> width - 1)) << count
        count, largest = count + width - (value < spare), largest - weight
    return written.to_bytes((count + 7) // 8, "little")


def _field(largest: int) -> tuple[int, int]:
    """The bits that a value needs, and how many of the smallest values do with one fewer."""
    return largest.bit_length(), (1 << largest.bit_length()) - 1 - largest
