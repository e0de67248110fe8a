"""Public attack captures, mixed into the last third of a real DNS server's traffic."""

import numpy as np

from tests.support.frames import number
from tests.support.reading import read_paths

SERVER = "178.76.247.229"


def ipv4_pairs(path):
    reading = read_paths(path)
    kinds = [outcome for outcome in reading.outcomes if outcome in ("ipv4", "ipv6")]
    return np.array(
        [pair for pair, kind in zip(reading.pairs, kinds, strict=True) if kind == "ipv4"]
    )


def mixed(background, attack, share):
    """`share` of the last third's packets are the attack's, aimed at the server."""
    start = len(background) * 2 // 3
    count = min(round((len(background) - start) * share / (1 - share)), len(attack))
    aimed = np.stack([attack[:count, 0], np.full(count, number(SERVER))], axis=1)
    return np.insert(
        background, np.linspace(start, len(background), count).astype(int), aimed, axis=0
    )
