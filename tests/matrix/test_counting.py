"""Sorting, hashing and merging, each beside its plain statement."""

from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sensord.matrix import hypersparse
from sensord.matrix.links import Links
from sensord.matrix.tuned import hashing, merging
from sensord.traffic.family import Family

families = st.sampled_from(Family)
sizes = st.sampled_from([0, 1, 2, 100, 20_000])
seeds = st.integers(0, 1000)


def pairs(family, size, seed):
    """Heavy and light links, and the first and the last address."""
    rng = np.random.default_rng(seed)
    addresses = np.concatenate([[0, family.size - 1], rng.integers(0, family.size, 5000)])
    return addresses[np.minimum(rng.zipf(1.3, (size, 2)), len(addresses)) - 1]


def rows(links):
    return list(zip(links.src.tolist(), links.dst.tolist(), links.packets.tolist(), strict=True))


def counted(pairs):
    return sorted((*link, count) for link, count in Counter(map(tuple, pairs.tolist())).items())


@given(families, sizes, seeds)
def test_counting_then_sorting(family, size, seed):
    packets = pairs(family, size, seed)
    assert rows(Links.count(family, packets).sorted()) == counted(packets)


@given(families, sizes, seeds)
def test_the_ends_of_links(family, size, seed):
    links = Links.count(family, pairs(family, size, seed)).sorted()
    for ends, addresses in (links.sources, links.src), (links.destinations, links.dst):
        assert ends.addresses.tolist() == list(dict.fromkeys(addresses.tolist()))
        assert np.array_equal(ends.addresses[ends.of_link], addresses)
        assert np.array_equal(ends.fans, np.bincount(ends.of_link))
        assert np.array_equal(ends.packets, np.bincount(ends.of_link, links.packets))


@given(families, sizes, sizes, seeds)
def test_merged_links_add_up_as_in_graphblas(family, left, right, seed):
    packets = pairs(family, left + right, seed)
    halves = [Links.count(family, half).sorted() for half in np.split(packets, [left])]
    plain = hypersparse.to_links(hypersparse.add(*map(hypersparse.to_matrix, halves)))
    assert rows(merging.in_one_step(family, halves)) == rows(plain) == counted(packets)


@given(families, sizes.filter(bool), seeds)
def test_links_are_counted_with_their_bytes(family, size, seed):
    src, dst = pairs(family, size, seed).T.copy()
    lengths, plain = np.random.default_rng(seed).integers(20, 1500, size), Counter()
    for *link, length in zip(src.tolist(), dst.tolist(), lengths.tolist(), strict=True):
        plain[*link] += length
    *columns, found = hashing.grouped((src, dst), (np.ones(size, int), lengths))
    links = Links(family, *columns)
    assert sorted(rows(links)) == counted(np.stack([src, dst], axis=1))
    assert {link[:2]: n for link, n in zip(rows(links), found.tolist(), strict=True)} == plain


def test_columns_of_any_kind_are_grouped_alike():
    fixed, strided = np.broadcast_to(7, 1), np.arange(4, dtype=np.uint16)[::4]
    assert hashing.grouped((fixed, strided), (np.array([3]),)).tolist() == [[7], [0], [3]]
