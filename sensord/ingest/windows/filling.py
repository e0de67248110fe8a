"""Copying one family's packets into a slot of the ring, and cutting them into slices.

The ring is memory shared with the workers, and a slot holds the packets of one window. A slice is a
run of consecutive packets within one second, and a cut is where a slice starts.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sensord.capture.events import TIME
from sensord.capture.frames.decoder import Packets
from sensord.capture.frames.walk import DST, SRC
from sensord.kernels.arrays import Ids, Ints, Lengths
from sensord.kernels.jit import inline, kernel

# The entries of the open window's `state` array: its packets and bytes, its earliest and latest
# time, its slices, how often time went backwards, and when its latest slice's second began.
PACKETS, BYTES, EARLIEST, LATEST, SLICES, _STEPS_BACK, SINCE = range(7)
NEVER = (1 << 63) - 1
SECOND = 10**9

INDEX_MASK = (1 << 60) - 1
_FREE_STEPS_BACK, _PACKETS_A_STEP_BACK = 16, 256


class Target(NamedTuple):
    """The open window. The first fields are its slot's columns."""

    src: NDArray[np.integer]
    dst: NDArray[np.integer]
    bytes: Lengths
    service: Ids
    cuts: Ints  # A row for each slice: where it starts, and its second.
    state: Ints


def new_state() -> Ints:
    return np.array([0, 0, NEVER, 0, 0, 0, -SECOND])


@kernel
def fill(packets: Packets, wanted: int, shift: int, target: Target) -> int:
    """Copy the packets of one outcome until the slot is full.

    Returns how many frames that has used up.
    """
    state = target.state
    # The state is kept in variables meanwhile, which the compiler can hold in registers.
    count, size, since = state[PACKETS], state[BYTES], state[SINCE]
    earliest, latest, used = state[EARLIEST], state[LATEST], 0
    for i in range(len(packets.outcomes)):
        if count == len(target.src):
            break
        if packets.outcomes[i] != wanted:
            continue
        row, length, time = np.uint64(count), packets.lengths[i], packets.records[i, TIME]
        target.src[row] = packets.addresses[i, SRC] >> shift & INDEX_MASK
        target.dst[row] = packets.addresses[i, DST] >> shift & INDEX_MASK
        target.bytes[row], target.service[row] = length, packets.services[i]
        if np.uint64(time - since) >= SECOND:
            since = _cut(time // SECOND, count, target.cuts, state) * SECOND
        earliest, latest = min(earliest, time or NEVER), max(latest, time)
        count, size, used = count + 1, size + length, i + 1
    state[PACKETS], state[BYTES], state[SINCE] = count, size, since
    state[EARLIEST], state[LATEST] = earliest, latest
    return used


@inline
def _cut(second: int, packets: int, cuts: Ints, state: Ints) -> int:
    """Start a slice for a packet outside the current slice's second. Returns the slice's second.

    A packet without a time joins its neighbours. Only so many slices may go back in time. Beyond
    that, such packets join the current slice, so that scrambled times cannot make a slice of every
    packet.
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
