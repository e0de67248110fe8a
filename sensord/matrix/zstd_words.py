"""Zstandard frames (RFC 8878) for 64-bit words that hold 32-bit values, such as IPv4 indices.

In such an array, nearly all that the library finds is that each word ends like the one before
it, and it takes 60 ns a word to find that. So that is written here without a search: each word
is one sequence, of its 1 to 4 low bytes as literals and the rest as a match 8 bytes back.
"""

import functools
import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sensord.arrays import Bytes, Ints
from sensord.jit import inline, kernel

LEAST_WORDS = 16  # Any fewer, and a block could be larger than its frame allows.

_BLOCK_WORDS = 1 << 14  # A block holds at most 128 KiB.
_ACCURACY = 6
_STATES = 1 << _ACCURACY
_SYMBOLS = (
    5  # A word with n literals has the literal length code n and the match length code 5 - n.
)
_FRAME = struct.Struct("<IBI")
_MAGIC, _ONE_SEGMENT_WITH_SIZE = 0xFD2FB528, 0xA0
_COMPRESSED_BLOCK, _RAW_LITERALS = 0b100, 0b1100
_TABLES_AND_ONE_OFFSET, _LAST_OFFSET = b"\x98", b"\0"
# One sequence of 13 literals and a match of 3, at the third of the offsets that a frame starts
# with. That one is 8, and from here on it is the last offset, which costs no bits.
_FIRST_SEQUENCE = bytes([1, 0x54, 13, 1, 0, 0b11])


class _Table(NamedTuple):
    """An FSE table. `steps[symbol * _STATES + next state]` has three bytes: the state, a
    count of bits, and those bits."""

    description: bytes
    steps: NDArray[np.uint32]


def compress(words: Ints) -> bytes:
    """`words` are at least `LEAST_WORDS`, and below 2^32."""
    sizes = literal_counts(words)
    weights = _weights(sizes)
    lengths, matches = _table(weights), _table((weights[0], *weights[:0:-1]))
    tables = _TABLES_AND_ONE_OFFSET + lengths.description + _LAST_OFFSET + matches.description
    parts = [
        _FRAME.pack(_MAGIC, _ONE_SEGMENT_WITH_SIZE, words.nbytes),
        _block(words[:2].tobytes()[:13], _FIRST_SEQUENCE, last=False),
    ]
    literals, bits = np.empty((2, 4 * _BLOCK_WORDS), np.uint8)
    for at in range(2, len(words), _BLOCK_WORDS):
        block = slice(at, at + _BLOCK_WORDS)
        literal_bytes = _copy_literals(words[block], sizes[block], literals)
        bit_bytes = _encode(sizes[block], lengths.steps, matches.steps, bits)
        count = (0x8000 | len(sizes[block])).to_bytes(2, "big")
        sequences = count + tables + bits[:bit_bytes].tobytes()
        parts.append(
            _block(literals[:literal_bytes].tobytes(), sequences, block.stop >= len(words))
        )
    return b"".join(parts)


def literal_counts(words: Ints) -> Bytes:
    """Nearly the whole size of the frame, word by word."""
    sizes = np.ones(len(words), np.uint8)
    _count_literals(words, sizes)
    return sizes


def _block(literals: bytes, sequences: bytes, last: bool) -> bytes:
    size = 3 + len(literals) + len(sequences)
    headers = size << 3 | _COMPRESSED_BLOCK | last, len(literals) << 4 | _RAW_LITERALS
    return b"".join([*(header.to_bytes(3, "little") for header in headers), literals, sequences])


def _weights(sizes: Bytes) -> tuple[int, ...]:
    """Each symbol's share of the states. Every symbol gets at least one."""
    counts = np.array([np.count_nonzero(sizes == symbol) for symbol in range(_SYMBOLS)])
    weights = 1 + counts * (_STATES - _SYMBOLS) // len(sizes)
    weights[weights.argmax()] += _STATES - weights.sum()
    return tuple(weights.tolist())


@functools.lru_cache(1024)
def _table(weights: tuple[int, ...]) -> _Table:
    """The decoding table of the RFC's section 4.1.1, read backwards."""
    symbols, stride = np.empty(_STATES, np.int64), (_STATES >> 1) + (_STATES >> 3) + 3
    symbols[np.arange(_STATES) * stride % _STATES] = np.repeat(range(_SYMBOLS), weights)
    steps, counters = np.empty(_SYMBOLS * _STATES, np.uint32), list(weights)
    for state, symbol in enumerate(symbols.tolist()):
        count = _ACCURACY + 1 - counters[symbol].bit_length()
        first = symbol * _STATES + (counters[symbol] << count) - _STATES
        steps[first : first + (1 << count)] = state | count << 8 | np.arange(1 << count) << 16
        counters[symbol] += 1
    return _Table(_describe(weights), steps)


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


@inline
def _put32(out: Bytes, at: int, value: int) -> None:
    for byte in range(4):
        out[np.uint64(at) + np.uint64(byte)] = value >> 8 * byte


@kernel
def _count_literals(words: Ints, sizes: Bytes) -> None:
    for i in range(len(words) - 1):
        changed = words[i] ^ words[i + 1]
        sizes[i + 1] = 1 + (changed >> 8 != 0) + (changed >> 16 != 0) + (changed >> 24 != 0)


@kernel
def _copy_literals(words: Ints, sizes: Bytes, out: Bytes) -> int:
    at = 0
    for i in range(len(words)):
        _put32(out, at, words[i])
        at += sizes[i]
    return at


@kernel
def _encode(
    sizes: Bytes, lengths: NDArray[np.uint32], matches: NDArray[np.uint32], out: Bytes
) -> int:
    """The bit stream of the two lengths of each sequence. A decoder reads it from its end."""
    at = pending = count = 0
    length = lengths[sizes[-1] * _STATES] & 255
    match = matches[(_SYMBOLS - sizes[-1]) * _STATES] & 255
    for size in sizes[-2::-1]:
        by_match = np.int64(matches[np.uint64((_SYMBOLS - size) * _STATES + match)])
        by_length = np.int64(lengths[np.uint64(size * _STATES + length)])
        match, length = by_match & 255, by_length & 255
        for step in by_match, by_length:
            pending, count = pending | int(step >> 16) << count, count + int(step >> 8 & 255)
        if count >= 32:
            _put32(out, at, pending)
            at, pending, count = at + 4, pending >> 32, count - 32
    pending |= (match | length << _ACCURACY | 1 << 2 * _ACCURACY) << count
    _put32(out, at, pending)
    _put32(out, at + 4, pending >> 32)
    return at + (count + 2 * _ACCURACY) // 8 + 1
