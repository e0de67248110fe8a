"""Mutation fuzzing of the readers and decoders.

    NUMBA_BOUNDSCHECK=1 python -m tests.capture.fuzz SECONDS [SEED]

Each frame is decoded alone in an array of its own size, so that reading a single byte past it
is an IndexError, and not a look at its neighbour.
"""

import contextlib
import gzip
import os
import random
import sys
import time
from pathlib import Path

import lz4.frame
import numpy as np
import zstandard

from sensord.capture.events import Frames
from sensord.capture.frames.bpf import Filter
from sensord.capture.frames.decoder import Decoder
from sensord.capture.frames.steps import OUTCOMES
from sensord.errors import SensordError
from tests.support import frames as build
from tests.support.reading import read
from tests.support.samples import LINKS, TUNNELS

FRAMES = [*LINKS.values(), *((101, frame) for frame in TUNNELS.values())]
WORDS = [
    bytes.fromhex(word)
    for word in [
        "0000",
        "ffff",
        "8100",
        "8847",
        "8864",
        "88e7",
        "0800",
        "86dd",
        "aaaa",
        "12b5",
        "0868",
        "ff03",
    ]
]


def mutate(rng, content):
    data = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(data) + 1)
        match rng.randrange(6):
            case 0:
                data[at : at + 1] = rng.randbytes(1)
            case 1:
                data[at : at + 2] = rng.choice(WORDS)
            case 2:
                data[at & ~3 : (at & ~3) + 4] = (rng.getrandbits(rng.randint(1, 32))).to_bytes(
                    4, rng.choice(["big", "little"])
                )
            case 3:
                data[at:at] = data[at : at + rng.randint(1, 32)] * rng.randint(1, 40)
            case 4:
                del data[at : at + rng.randint(1, 8)]
            case 5:
                del data[at:]
    return bytes(data)


def seed_files():
    frames = [frame for link, frame in FRAMES if link == 1]
    files = [write(frames, 1, order) for write in (build.pcap, build.pcapng) for order in "<>"]
    files.append(
        build.section()
        + build.interface(1, resolution=0x8A, offset=5)
        + build.enhanced(frames[0], 9)
    )
    files += gzip.compress(files[0], mtime=0), zstandard.compress(files[2])
    files += lz4.frame.compress(files[0]), files[0] + files[2] + files[1]
    files += (
        build.tar({"a.pcap": files[0], "b.pcap.gz": files[5]}),
        build.zipped({"a.pcap": files[2]}),
    )
    if corpus := os.environ.get("SENSORD_CORPUS"):
        paths = sorted(Path(corpus, "captures").glob("*/*.pcap*"))
        files += [path.read_bytes() for path in paths if path.stat().st_size < 8000]
    return files


def fuzz(seed, rounds):
    """Each round is a hundred frames and one file."""
    rng, files, count = random.Random(seed), seed_files(), 0
    bpf = Filter("udp[8:4] % ip[1] > 3 or tcp[tcp[12]:2] = 1 or ip6 protochain 6")
    decoders = [Decoder(), Decoder(tunnels="innermost", dedup=True), Decoder(bpf=bpf)]
    for _ in rounds:
        for _ in range(100):
            link, frame = rng.choice(FRAMES)
            link = link if rng.random() < 0.8 else rng.choice(FRAMES)[0]
            data = np.frombuffer(bytearray(mutate(rng, frame)), np.uint8)
            records = np.array([[0, len(data), len(data), link, 0]])
            decoder = rng.choice(decoders if link == 1 else decoders[:2])
            assert decoder.decode(Frames(data, records)).outcomes[0] < len(OUTCOMES)
        with contextlib.suppress(SensordError):
            reading = read(mutate(rng, rng.choice(files)), decoder=rng.choice(decoders[:2]))
            assert all(stamp >= 0 for stamp in reading.times)
        count += 1
    return count


if __name__ == "__main__":
    deadline = time.monotonic() + float(sys.argv[1])
    done = fuzz(
        int(sys.argv[2]) if sys.argv[2:] else 1, iter(lambda: time.monotonic() < deadline, False)
    )
    print(f"{100 * done} frames and {done} files, no fault")
