"""A worker process: it turns slots of the ring into finished windows."""

import time
from multiprocessing.connection import Connection

import numpy as np

from sensord.matrix.cryptopan import CryptoPAn
from sensord.matrix.family import Family
from sensord.matrix.links import Links
from sensord.matrix.memo import MemoizedCryptoPAn
from sensord.matrix.ranges import Ranges
from sensord.matrix.window import build
from sensord.pipeline.ring import Memory


def serve(connection: Connection, setup: tuple[Memory, Ranges, CryptoPAn]) -> None:
    memory, ranges, key = setup
    slots, mapping = memory.map(), MemoizedCryptoPAn(key)
    partitions = {family: ranges.partition(family) for family in Family}
    # Load the kernels and the Crypto-PAn table before a live link depends on them.
    sample = np.arange(2048)[::-1].reshape(-1, 2).copy()
    build(Links.count(Family.IPV4, sample), partitions[Family.IPV4], mapping)
    connection.send("ready")
    while True:
        family, slot, packets = connection.recv()
        began = time.thread_time()
        # The slot is only read, so that another worker can start over if this one dies.
        built = build(
            Links.count(family, slots[family][slot, :, :packets].T), partitions[family], mapping
        )
        connection.send((built, time.thread_time() - began))
