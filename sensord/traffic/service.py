"""What a packet is about, in one 32-bit word: its protocol, its service's port, and its signal.

The service's port is the one that the conversation was opened to. The client's own port is not in
the word. The word is `UNKNOWN` where services are not kept, or the input does not tell.

Python code takes a word apart with `Service.of`, or an array of them with `parts_of`. Kernels use
`word`, `port_of`, `protocol_of`, `side_of` and `signal_of`.
"""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sensord.kernels.arrays import Ints, Mask
from sensord.kernels.jit import inline

UNKNOWN = 0
ICMP, TCP, UDP, ICMPV6 = 1, 6, 17, 58
FIN, SYN, RST, PSH, ACK = 1, 2, 4, 8, 16

_PROTOCOL_SHIFT, _SIDE_SHIFT, _SIGNAL_SHIFT = 16, 24, 26


class Side(IntEnum):
    """The end of the packet that has the service's port.

    With a side but port 0, the port did not fit a table, and is counted as "other".
    """

    NONE = 0  # The protocol has no ports, or neither port stands out.
    SOURCE = 1  # The packet comes from the server.
    DESTINATION = 2  # It goes to the server.
    BOTH = 3  # The two ports are the same.


class Signal(IntEnum):
    """What TCP's flags, or ICMP's type, say of the conversation."""

    UNKNOWN = 0
    PLAIN = 1  # Nothing: UDP, another protocol, or a flow record without flags.
    SYN = 2  # An attempt to connect.
    SYN_ACK = 3  # Its acceptance.
    ESTABLISHED = 4  # Data, acknowledgements or the close of a connection that was made.
    RESET = 5
    ODD_FLAGS = 6  # None of SYN, ACK and RST, which no honest TCP sends.
    FRAGMENT = 7  # Not a datagram's first, so it has no ports.
    ECHO_REQUEST = 8
    ECHO_REPLY = 9
    ICMP_ERROR = 10


REFUSALS = Signal.RESET, Signal.ICMP_ERROR  # A host that sends these takes no part.


class Service(NamedTuple):
    protocol: int
    port: int
    side: Side
    signal: Signal

    @classmethod
    def of(cls, word: int) -> Self:
        protocol, port, side, signal = (int(part) for part in parts_of(np.array(word)))
        return cls(protocol, port, Side(side), Signal(signal))

    @property
    def word(self) -> int:
        return (
            self.port
            | self.protocol << _PROTOCOL_SHIFT
            | self.side << _SIDE_SHIFT
            | self.signal << _SIGNAL_SHIFT
        )

    @property
    def is_other(self) -> bool:
        """Whether it had a port, for which there was no room."""
        return self.side is not Side.NONE and not self.port


class Parts(NamedTuple):
    """The fields of `Service`, each as an array."""

    protocol: Ints
    port: Ints
    side: Ints
    signal: Ints


def parts_of(words: NDArray[np.integer]) -> Parts:
    wide = words.astype(np.int64)
    return Parts(
        protocol=wide >> _PROTOCOL_SHIFT & 0xFF,
        port=wide & 0xFFFF,
        side=wide >> _SIDE_SHIFT & 3,
        signal=wide >> _SIGNAL_SHIFT,
    )


def signals_among(words: NDArray[np.integer], signals: Iterable[Signal]) -> Mask:
    """Which of the words have one of these signals."""
    is_wanted = np.zeros(len(Signal), bool)
    is_wanted[list(signals)] = True
    return is_wanted.take(words >> _SIGNAL_SHIFT)


def without_signal(words: NDArray[np.integer]) -> Ints:
    """The words as totals keep them, with every signal `PLAIN` but that of fragments."""
    wide = words.astype(np.int64)
    signals = wide >> _SIGNAL_SHIFT
    kept = np.where(signals == Signal.FRAGMENT.value, signals, signals.clip(max=Signal.PLAIN.value))
    return wide & (1 << _SIGNAL_SHIFT) - 1 | kept << _SIGNAL_SHIFT


def as_listed(words: NDArray[np.integer]) -> Ints:
    """The words as answers list them, where both directions of a service are one."""
    plain = without_signal(words)
    both_sides = Side.BOTH.value << _SIDE_SHIFT
    return np.where(plain & both_sides, plain | both_sides, plain)


def as_other(words: NDArray[np.integer]) -> Ints:
    """The words with their ports given up."""
    return words.astype(np.int64) & ~0xFFFF


@inline
def word(protocol: int, port: int, side: Side, signal: Signal) -> int:
    return (
        port
        | protocol << _PROTOCOL_SHIFT
        | side.value << _SIDE_SHIFT
        | signal.value << _SIGNAL_SHIFT
    )


@inline
def port_of(service: int) -> int:
    return service & 0xFFFF


@inline
def protocol_of(service: int) -> int:
    return service >> _PROTOCOL_SHIFT & 0xFF


@inline
def side_of(service: int) -> int:
    return service >> _SIDE_SHIFT & 3


@inline
def signal_of(service: int) -> int:
    return service >> _SIGNAL_SHIFT
