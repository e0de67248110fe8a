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
    while True:
        job, began, built = connection.recv(), time.thread_time(), None
        if job:
            family, slot, packets = job
            # The slot is only read, so that another worker can start over if this one dies.
            links = Links.count(family, slots[family][slot, :, :packets].T)
            built = build(links, partitions[family], mapping)
        else:  # Load the libraries, kernels and tables before a live link depends on them.
            for family, partition in partitions.items():
                sample = np.random.default_rng(0).integers(0, family.size, (1 << 13, 2))
                build(Links.count(family, sample), partition, mapping)
        connection.send((built, time.thread_time() - began))
