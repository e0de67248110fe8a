"""Hash tables for addresses and links: open addressing with linear probing."""

import secrets
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sensord.kernels.arrays import Ids, Ints
from sensord.kernels.intrinsics import prefetch
from sensord.kernels.jit import inline, kernel

_AHEAD = 16  # How many entries early to ask for a slot, so that cache misses overlap.
_CACHED_SLOTS = 1 << 17
# Senders choose the addresses, so they must not be able to choose the hash collisions too.
_SALT = np.array([secrets.randbits(63) | 1 for _ in range(2)])

Column = NDArray[np.integer]


def number(addresses: Ints) -> tuple[Ints, Ids]:
    """The distinct addresses as they first appear, and the place of each address among them."""
    distinct, ids = np.empty_like(addresses), np.empty(len(addresses), np.uint32)
    count = _number_runs(addresses, distinct, ids)
    if count < 0:
        # Sparse while it fits the cache. Beyond that, most addresses have several links.
        table = new_table(max(min(4 * len(addresses), _CACHED_SLOTS), len(addresses) * 4 // 3))
        _hash((addresses,), _SALT, len(table), ids)
        count = _number(addresses, table, distinct, ids)
    return distinct[:count], ids


def grouped(keys: Sequence[Column], amounts: Sequence[Column]) -> Ints:
    """Add up the amounts of the rows that agree in all keys.

    Returns one row for each key and then each amount, with the groups as they first appear.
    """
    found = np.empty((len(keys[0]), len(keys) + len(amounts)), np.int64)
    count = add_groups(keys, amounts, new_table(2 * len(found)), found, 0)
    return found[:count].T.copy()


def add_groups(
    keys: Sequence[Column], amounts: Sequence[Column], table: Ids, found: Ints, count: int
) -> int:
    """Add to the `count` groups in `found`, each a row of keys and amounts. Returns their count."""
    narrow = all(column.dtype == np.uint32 for column in (*keys, *amounts))
    # A kernel can loop only over columns of one type, and all contiguous and writable.
    dtype: type[np.integer] = np.uint32 if narrow else np.int64
    key_columns = tuple(np.require(column, dtype, ["C", "W"]) for column in keys)
    amount_columns = tuple(np.require(column, dtype, ["C", "W"]) for column in amounts)
    slots = _slots_for(key_columns, table)
    return _add_groups(key_columns, amount_columns, slots, table, found, count)


def add_addresses(
    addresses: Ints, amounts: tuple[Ints, Ints], table: Ids, found: Ints, count: int
) -> int:
    """As `add_groups`, to rows of an address and two amounts. The unused rows must be zero."""
    return _tally(addresses, *amounts, _slots_for((addresses,), table), table, found, count)


def _slots_for(keys: tuple[Column, ...], table: Ids) -> Ids:
    _hash(keys, _SALT, len(table), slots := np.empty(len(keys[0]), np.uint32))
    return slots


def new_table(least_slots: int) -> Ids:
    """A slot holds a position plus one, or zero."""
    return np.zeros(1 << (least_slots - 1).bit_length(), np.uint32)


@kernel
def _hash(keys: tuple[Column, ...], salt: Ints, size: int, slots: Ids) -> None:
    """In a pass of its own, which vectorizes and lets the next one look ahead."""
    key_salt, last_salt = salt[0], salt[1]
    for i in range(len(slots)):
        mixed = 0
        for k in range(len(keys)):
            mixed = (mixed + keys[k][i]) * key_salt
        slots[i] = (mixed ^ mixed >> 32) * last_salt >> 32 & size - 1


@inline
def _look_ahead(slots: Ids, at: int, table: Ids, entries: Ints) -> None:
    if at + 2 * _AHEAD < len(slots):
        prefetch(table, slots[at + 2 * _AHEAD])
        prefetch(entries, table[slots[at + _AHEAD]] - 1)


@kernel
def _add_groups(
    keys: tuple[Column, ...],
    amounts: tuple[Column, ...],
    slots: Ids,
    table: Ids,
    found: Ints,
    count: int,
) -> int:
    for i in range(len(slots)):
        prefetch(table, slots[np.uint64(min(i + _AHEAD, len(slots) - 1))])
        slot = slots[i]
        while table[slot]:
            group, same = found[np.uint32(table[slot] - 1)], True
            for k in range(len(keys)):
                same &= group[k] == keys[k][i]
            if same:
                for k in range(len(amounts)):
                    group[len(keys) + k] += amounts[k][i]
                break
            slot = np.uint32(slot + 1 & len(table) - 1)
        else:
            group = found[np.uint64(count)]
            table[slot] = count = count + 1
            for k in range(len(keys)):
                group[k] = keys[k][i]
            for k in range(len(amounts)):
                group[len(keys) + k] = amounts[k][i]
    return count


@kernel
def _tally(
    addresses: Ints, packets: Ints, fans: Ints, slots: Ids, table: Ids, found: Ints, count: int
) -> int:
    for i in range(len(slots)):
        _look_ahead(slots, i, table, found)
        slot = slots[i]
        while table[slot] and found[np.uint32(table[slot] - 1), 0] != addresses[i]:
            slot = np.uint32(slot + 1 & len(table) - 1)
        if not table[slot]:
            found[np.uint64(count), 0] = addresses[i]
            table[slot] = count = count + 1
        row = found[np.uint32(table[slot] - 1)]
        row[1], row[2] = row[1] + packets[i], row[2] + fans[i]
    return count


@kernel
def _number_runs(addresses: Ints, distinct: Ints, ids: Ids) -> int:
    """Number sorted addresses without hashing; -1 as soon as they prove unsorted."""
    last, previous = -1, -1
    for i in range(len(ids)):
        if addresses[i] < max(previous, 0):
            return -1
        last += addresses[i] != previous
        distinct[np.uint32(last)] = previous = addresses[i]
        ids[i] = last
    return last + 1


@kernel
def _number(addresses: Ints, table: Ids, distinct: Ints, ids: Ids) -> int:
    """`ids` comes in as slots. Each address is tried as new, which needs no branch."""
    count = 0
    for i in range(len(ids)):
        _look_ahead(ids, i, table, distinct)
        slot, distinct[np.uint32(count)] = ids[i], addresses[i]
        while True:
            at = np.uint32(table[slot] - 1 if table[slot] else count)
            if distinct[at] == addresses[i]:
                break
            slot = np.uint32(slot + 1 & len(table) - 1)
        table[slot], ids[i] = at + 1, at
        count += at == count
    return count
