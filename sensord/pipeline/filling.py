"""Copying one family's packets into a slot of the ring, and cutting them into slices."""

import numpy as np
from numpy.typing import NDArray

from sensord.capture.events import TIME
from sensord.capture.frames.walk import DST, SRC
from sensord.kernels.arrays import Bytes, Ints, Lengths
from sensord.kernels.jit import inline, kernel

# What is known of the open window, as the entries of one array.
PACKETS, BYTES, EARLIEST, LATEST, SLICES, _STEPS_BACK = range(6)
NEVER = (1 << 63) - 1
SECOND = 10**9

_INDEX_MASK = (1 << 60) - 1
_FREE_STEPS_BACK, _PACKETS_A_STEP_BACK = 16, 256


def new_state() -> Ints:
    return np.array([0, 0, NEVER, 0, 0, 0])


@kernel
def fill(
    outcomes: Bytes,
    addresses: Ints,
    lengths: Lengths,
    records: Ints,
    wanted: int,
    shift: int,
    slot: tuple[NDArray[np.integer], NDArray[np.integer], Lengths],
    cuts: Ints,
    state: Ints,
) -> int:
    """Copy until the slot is full. Returns the frames up to the last one copied.

    `cuts` gets a row for each slice: where it starts, and its second.
    """
    src, dst, sizes = slot
    count, size, earliest, latest = state[PACKETS], state[BYTES], state[EARLIEST], state[LATEST]
    since = cuts[state[SLICES] - 1, 1] * SECOND if count else -SECOND
    used = 0
    for i in range(len(outcomes)):
        if outcomes[i] == wanted:
            at, time = np.uint64(count), records[i, TIME]
            src[at] = addresses[i, SRC] >> shift & _INDEX_MASK
            dst[at] = addresses[i, DST] >> shift & _INDEX_MASK
            sizes[at] = lengths[i]
            if np.uint64(time - since) >= SECOND:
                since = _cut(time // SECOND, count, cuts, state) * SECOND
            earliest, latest = min(earliest, time or NEVER), max(latest, time)
            count, size, used = count + 1, size + lengths[i], i + 1
            if count == len(src):
                break
    state[PACKETS], state[BYTES], state[EARLIEST], state[LATEST] = count, size, earliest, latest
    return used


@inline
def _cut(second: int, packets: int, cuts: Ints, state: Ints) -> int:
    """Place a packet from outside the current slice's second. Returns the second that now holds.

    A packet without a time joins its neighbours. Steps back are rationed, and the others' packets
    join the current slice, so that scrambled times cannot make a slice of every packet.
    """
    last = state[SLICES] - 1
    if last >= 0 and not cuts[last, 1]:
        cuts[last, 1] = second
        return second
    if last >= 0 and second < cuts[last, 1]:
        if not second or state[_STEPS_BACK] >= _FREE_STEPS_BACK + packets // _PACKETS_A_STEP_BACK:
            return int(cuts[last, 1])
        state[_STEPS_BACK] += 1
    cuts[last + 1, 0], cuts[last + 1, 1] = packets, second
    state[SLICES] += 1
    return second
