"""Zstandard frames (RFC 8878) for 64-bit words that hold 32-bit values, such as IPv4 indices.

In such an array, nearly all that the library finds is that each word ends like the one before
it, and finding that is slow. So it is written here without a search: each word is one sequence,
with its 1 to 4 low bytes as literals and the rest as a match 8 bytes back.
"""

import functools
import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sensord.arrays import Bytes, Ints
from sensord.jit import inline, kernel

LEAST_WORDS = 16  # With fewer, a block could be larger than its frame allows.

_BLOCK_WORDS = 1 << 14  # A block holds at most 128 KiB.
_ACCURACY = 6
_STATES = 1 << _ACCURACY
_SYMBOLS = 5  # With n literals, the code of the literal length is n, and of the match, 5 - n.
_COMPRESSED_BLOCK, _RAW_LITERALS, _TWO_BYTE_COUNT = 0b100, 0b1100, 0x80
_OWN_TABLES_AND_ONE_OFFSET, _LAST_OFFSET = b"\x98", b"\0"

# A frame starts with the magic number, its size, and a block for the first two words. That is one
# sequence, of 13 literals and a match of 3, at the third of the offsets that a decoder starts
# with. That offset is 8, and from then on it is the last one used, which costs no bits.
_START = struct.Struct("<5sI4s13s6s")
_MAGIC = b"\x28\xb5\x2f\xfd\xa0"
_FIRST_HEADERS = (20 << 3 | _COMPRESSED_BLOCK).to_bytes(3, "little") + bytes([13 << 3])
_FIRST_SEQUENCE = bytes([1, 0x54, 13, 1, 0, 0b11])

# `[symbol * _STATES + next state]`, from the low byte up: the state, a count of bits, the bits.
Steps = NDArray[np.uint32]


class _Table(NamedTuple):
    description: bytes
    steps: Steps


def compress(words: Ints) -> bytes:
    """`words` are at least `LEAST_WORDS`, and below 2^32."""
    sizes, counts = _measure(words)
    weights = _weights(counts)
    lengths, matches = _table(weights), _table((weights[0], *weights[:0:-1]))
    tables = _OWN_TABLES_AND_ONE_OFFSET + lengths.description + _LAST_OFFSET + matches.description
    out = np.empty(6 * len(words) + 64, np.uint8)
    size = _write_blocks(
        words[2:], sizes[2:], np.frombuffer(tables, np.uint8), lengths.steps, matches.steps, out
    )
    start = _START.pack(_MAGIC, words.nbytes, _FIRST_HEADERS, words[:2].tobytes(), _FIRST_SEQUENCE)
    return start + out[:size].data


def literal_bytes(words: Ints) -> int:
    """Nearly the whole size of the frame."""
    return sum(size * count for size, count in enumerate(_measure(words)[1]))


def _measure(words: Ints) -> tuple[Bytes, list[int]]:
    """The literals of each word after the first, and how many words have each number of them."""
    over_1, over_2, over_3 = _count_literals(words, sizes := np.empty(len(words), np.uint8))
    return sizes, [0, len(words) - over_1, over_1 - over_2, over_2 - over_3, over_3]


def _weights(counts: list[int]) -> tuple[int, ...]:
    """Each symbol's share of the states. Every symbol gets at least one."""
    weights = [1 + count * (_STATES - _SYMBOLS) // sum(counts) for count in counts]
    weights[weights.index(max(weights))] += _STATES - sum(weights)
    return tuple(weights)


@functools.lru_cache(1024)
def _table(weights: tuple[int, ...]) -> _Table:
    """The FSE decoding table of the RFC's section 4.1.1, read backwards."""
    symbols, stride = np.empty(_STATES, np.int64), (_STATES >> 1) + (_STATES >> 3) + 3
    symbols[np.arange(_STATES) * stride % _STATES] = np.repeat(range(_SYMBOLS), weights)
    steps, counters = [0] * (_SYMBOLS * _STATES), list(weights)
    for state, symbol in enumerate(symbols.tolist()):
        count = _ACCURACY + 1 - counters[symbol].bit_length()
        first = symbol * _STATES + (counters[symbol] << count) - _STATES
        for bits in range(1 << count):
            steps[first + bits] = state | count << 8 | bits << 16
        counters[symbol] += 1
    return _Table(_describe(weights), np.array(steps, np.uint32))


def _describe(weights: tuple[int, ...]) -> bytes:
    """Each weight takes just the bits that the states still unassigned could need."""
    written, count, largest = _ACCURACY - 5, 4, _STATES + 1
    for weight in weights:
        value, width = weight + 1, largest.bit_length()
        spare = (1 << width) - 1 - largest
        written |= (value + spare * (value >> width - 1)) << count
        count += width - (value < spare)
        largest -= weight
    return written.to_bytes((count + 7) // 8, "little")


@kernel
def _count_literals(words: Ints, sizes: Bytes) -> tuple[int, int, int]:
    over_1 = over_2 = over_3 = 0
    for i in range(len(words) - 1):
        changed = words[i] ^ words[i + 1]
        second, third, fourth = changed >> 8 != 0, changed >> 16 != 0, changed >> 24 != 0
        sizes[i + 1] = 1 + second + third + fourth
        over_1, over_2, over_3 = over_1 + second, over_2 + third, over_3 + fourth
    return over_1, over_2, over_3


@kernel
def _write_blocks(
    words: Ints, sizes: Bytes, tables: Bytes, lengths: Steps, matches: Steps, out: Bytes
) -> int:
    at = 0
    for first in range(0, len(words), _BLOCK_WORDS):
        count, header = min(_BLOCK_WORDS, len(words) - first), at
        at += 6
        for i in range(first, first + count):
            _put(out, at, words[np.uint64(i)], 4)
            at += sizes[np.uint64(i)]
        _put(out, header + 3, at - header - 6 << 4 | _RAW_LITERALS, 3)
        out[at], out[at + 1] = _TWO_BYTE_COUNT | count >> 8, count
        for i, byte in enumerate(tables):
            out[at + 2 + i] = byte
        at = _write_lengths(
            sizes[first : first + count], lengths, matches, out, at + 2 + len(tables)
        )
        last = first + count == len(words)
        _put(out, header, at - header - 3 << 3 | _COMPRESSED_BLOCK | last, 3)
    return at


@inline
def _write_lengths(sizes: Bytes, lengths: Steps, matches: Steps, out: Bytes, at: int) -> int:
    """The bit stream of the two lengths of each sequence. A decoder reads it from its end."""
    pending = count = 0
    length = lengths[sizes[-1] * _STATES] & 255
    match = matches[(_SYMBOLS - sizes[-1]) * _STATES] & 255
    for size in sizes[-2::-1]:
        by_match = np.int64(matches[np.uint64((_SYMBOLS - size) * _STATES + match)])
        by_length = np.int64(lengths[np.uint64(size * _STATES + length)])
        match, length = by_match & 255, by_length & 255
        for step in by_match, by_length:
            pending, count = pending | int(step >> 16) << count, count + int(step >> 8 & 255)
        if count >= 32:
            _put(out, at, pending, 4)
            at, pending, count = at + 4, pending >> 32, count - 32
    _put(out, at, pending | (match | length << _ACCURACY | 1 << 2 * _ACCURACY) << count, 8)
    return at + (count + 2 * _ACCURACY) // 8 + 1


@inline
def _put(out: Bytes, at: int, value: int, size: int) -> None:
    for byte in range(size):
        out[np.uint64(at) + np.uint64(byte)] = value >> 8 * byte
