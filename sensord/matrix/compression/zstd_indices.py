"""Zstandard frames (RFC 8878) for 64-bit words that hold 32-bit values, such as IPv4 indices.

In such an array, nearly all that the library finds is that each word ends like the one before
it, and finding that is slow. So it is written here without a search: each word is one sequence,
with its 1 to 4 low bytes as literals and the rest as a match 8 bytes back. Any Zstandard decoder
reads the frames. The one here reads no others, and is faster for that.
"""

import functools
import struct

import numpy as np

from sensord.kernels.arrays import Bytes, Ints
from sensord.kernels.intrinsics import load32
from sensord.kernels.jit import inline, kernel
from sensord.matrix.compression import fse
from sensord.matrix.compression.fse import ACCURACY, STATES, SYMBOLS, Steps

LEAST_WORDS = 16  # With fewer, a block could be larger than its frame allows.

_BLOCK_WORDS = 1 << 14  # A block holds at most 128 KiB.
_COMPRESSED_BLOCK, _RAW_LITERALS, _TWO_BYTE_COUNT = 0b100, 0b1100, 0x80
_OWN_TABLES_AND_ONE_OFFSET, _LAST_OFFSET = b"\x98", b"\0"

# A frame starts with the magic number, its size, and a block for the first two words. That is one
# sequence, of 13 literals and a match of 3, at the third of the offsets that a decoder starts
# with. That offset is 8, and from then on it is the last one used, which costs no bits.
_START = struct.Struct("<5sI4s13s6s")
_MAGIC = b"\x28\xb5\x2f\xfd\xa0"
_FIRST_HEADERS = (20 << 3 | _COMPRESSED_BLOCK).to_bytes(3, "little") + bytes([13 << 3])
_FIRST_SEQUENCE = bytes([1, 0x54, 13, 1, 0, 0b11])


def compress(words: Ints) -> bytes:
    """`words` are at least `LEAST_WORDS`, and below 2^32."""
    sizes, counts = _measure(words)
    tables, lengths, matches = _tables(fse.weigh(counts))
    out = np.empty(6 * len(words) + 64, np.uint8)
    size = _write_blocks(words[2:], sizes[2:], tables, lengths.writing, matches.writing, out)
    return _start(words) + out[:size].data


def decompress(frame: bytes, words: Ints) -> bool:
    """Fill `words`, unless the frame is not one that `compress` makes of so many."""
    if len(words) < LEAST_WORDS or len(frame) < _START.size:
        return False
    words[:2] = np.frombuffer(_START.unpack_from(frame)[3] + bytes(3), "<u4")[::2]
    literals = int.from_bytes(frame[_START.size + 3 : _START.size + 6], "little") >> 4
    weights = fse.parse(frame[_START.size + 9 + literals :][: fse.DESCRIPTION_BYTES])
    if not (weights and frame.startswith(_start(words))):
        return False
    tables, lengths, matches = _tables(weights)
    blocks = np.frombuffer(frame[_START.size :] + bytes(4), np.uint8)  # Loads are 4 bytes wide.
    return _read_blocks(blocks, tables, lengths.reading, matches.reading, words)


def literal_bytes(words: Ints) -> int:
    """Nearly the whole size of the frame."""
    return sum(size * count for size, count in enumerate(_measure(words)[1]))


def _start(words: Ints) -> bytes:
    return _START.pack(_MAGIC, words.nbytes, _FIRST_HEADERS, words[:2].tobytes(), _FIRST_SEQUENCE)


def _measure(words: Ints) -> tuple[Bytes, list[int]]:
    """The literals of each word after the first, and how many words have each number of them."""
    over_1, over_2, over_3 = _count_literals(words, sizes := np.empty(len(words), np.uint8))
    return sizes, [0, len(words) - over_1, over_1 - over_2, over_2 - over_3, over_3]


@functools.lru_cache(1024)
def _tables(weights: fse.Weights) -> tuple[Bytes, fse.Table, fse.Table]:
    """With n literals, the code of the literal length is n, and that of the match is 5 - n."""
    lengths, matches = fse.table(weights), fse.table((weights[0], *weights[:0:-1]))
    both = _OWN_TABLES_AND_ONE_OFFSET + lengths.description + _LAST_OFFSET + matches.description
    return np.frombuffer(both, np.uint8), lengths, matches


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
        count, header, at = min(_BLOCK_WORDS, len(words) - first), at, at + 6
        for i in range(first, first + count):
            _put(out, at, words[np.uint64(i)], 4)
            at += sizes[np.uint64(i)]
        _put(out, header + 3, at - header - 6 << 4 | _RAW_LITERALS, 3)
        out[at], out[at + 1], at = _TWO_BYTE_COUNT | count >> 8, count, at + 2
        for byte in tables:
            out[at], at = byte, at + 1
        at = _write_lengths(sizes[first : first + count], lengths, matches, out, at)
        last = first + count == len(words)
        _put(out, header, at - header - 3 << 3 | _COMPRESSED_BLOCK | last, 3)
    return at


@inline
def _write_lengths(sizes: Bytes, lengths: Steps, matches: Steps, out: Bytes, at: int) -> int:
    """The bit stream of the two lengths of each sequence. A decoder reads it from its end."""
    pending = count = 0
    length = lengths[sizes[-1] * STATES] & 255
    match = matches[(SYMBOLS - sizes[-1]) * STATES] & 255
    for size in sizes[-2::-1]:
        by_match = np.int64(matches[np.uint64((SYMBOLS - size) * STATES + match)])
        by_length = np.int64(lengths[np.uint64(size * STATES + length)])
        match, length = by_match & 255, by_length & 255
        for step in by_match, by_length:
            pending, count = pending | int(step >> 16) << count, count + int(step >> 8 & 255)
        if count >= 32:
            _put(out, at, pending, 4)
            at, pending, count = at + 4, pending >> 32, count - 32
    _put(out, at, pending | (match | length << ACCURACY | 1 << 2 * ACCURACY) << count, 8)
    return at + (count + 2 * ACCURACY) // 8 + 1


@kernel
def _read_blocks(data: Bytes, tables: Bytes, lengths: Steps, matches: Steps, words: Ints) -> bool:
    """Archives may be anyone's, so every length is checked."""
    at, size = 0, len(data) - 4
    for first in range(2, len(words), _BLOCK_WORDS):
        count = min(_BLOCK_WORDS, len(words) - first)
        if at + 6 > size:
            return False
        header, literal_header = _get(data, 8 * at, 24), _get(data, 8 * at + 24, 24)
        sequences, end = at + 6 + (literal_header >> 4), at + 3 + (header >> 3)
        stream = sequences + 2 + len(tables)
        sound = (
            stream + 2 <= end <= size
            and data[end - 1] != 0
            and header & 7 == _COMPRESSED_BLOCK | (first + count == len(words))
            and literal_header & 15 == _RAW_LITERALS
            and _get(data, 8 * sequences, 16) == _TWO_BYTE_COUNT | count >> 8 | (count & 255) << 8
        )
        for i, byte in enumerate(tables):
            sound = sound and data[sequences + 2 + i] == byte
        block = words[first - 1 : first + count]
        if not (
            sound and _read_words(data, at + 6, sequences, stream, end, lengths, matches, block)
        ):
            return False
        at = end
    return at == size


@inline
def _read_words(
    data: Bytes,
    literal: int,
    literals_end: int,
    stream: int,
    end: int,
    lengths: Steps,
    matches: Steps,
    words: Ints,
) -> bool:
    """Fill `words` after the first, which is the last of the block before."""
    bit = 8 * end - 1
    while not _get(data, bit, 1):  # Zeros and a one pad the stream.
        bit -= 1
    bit, word = bit - 2 * ACCURACY, words[0]
    length, match = _get(data, bit + ACCURACY, ACCURACY), _get(data, bit, ACCURACY)
    for i in range(1, len(words)):
        by_length, by_match = lengths[np.uint64(length)], matches[np.uint64(match)]
        size = by_length & 255
        if size + (by_match & 255) != SYMBOLS or literal + size > literals_end or bit < 8 * stream:
            return False
        word ^= (word ^ _get(data, 8 * literal, 32)) & (1 << 8 * size) - 1
        words[i], literal, left = word, literal + size, bit
        bits = _get(data, bit - 16, 16)  # More than is needed, so the load waits for no table.
        length_bits, match_bits = by_length >> 8 & 255, by_match >> 8 & 255
        length = (by_length >> 16) + (bits >> 16 - length_bits)
        match = (by_match >> 16) + ((bits << length_bits & 0xFFFF) >> 16 - match_bits)
        bit -= length_bits + match_bits
    return literal == literals_end and left == 8 * stream


@inline
def _put(out: Bytes, at: int, value: int, size: int) -> None:
    for byte in range(size):
        out[np.uint64(at) + np.uint64(byte)] = value >> 8 * byte


@inline
def _get(data: Bytes, bit: int, count: int) -> int:
    return int(load32(data, bit >> 3)) >> (bit & 7) & (1 << count) - 1
