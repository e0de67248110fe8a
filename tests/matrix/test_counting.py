"""Sorting, hashing, folding and the memo, each beside its plain statement."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sensord.matrix import hypersparse, sorting
from sensord.matrix.cryptopan import CryptoPAn
from sensord.matrix.family import Family
from sensord.matrix.folding import fold, unfold
from sensord.matrix.links import Links
from sensord.matrix.memo import MemoizedCryptoPAn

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
def test_folded_matrices_add_up_like_the_links(family, left, right, seed):
    packets = pairs(family, left + right, seed)
    halves = (fold(Links.count(family, half).sorted()) for half in np.split(packets, [left]))
    total = unfold(hypersparse.add(*halves))
    assert (total.family, rows(total)) == (family, counted(packets))


@pytest.mark.parametrize("family", Family)
def test_the_memo_changes_no_address_before_during_or_after_a_flood(family):
    mapping = CryptoPAn(bytes(range(32)))
    memo, rng = MemoizedCryptoPAn(mapping), np.random.default_rng(1)
    usual, floods = pairs(family, 5000, 1).ravel(), rng.integers(0, family.size, (2, 1 << 17))
    for indices in usual, usual[::-1].copy(), *floods, usual, floods[0]:
        expected = mapping.anonymize(indices, family.bits)
        assert np.array_equal(memo.anonymize(indices, family.bits), expected)


@pytest.mark.parametrize("sort", [sorting._by_comparing, sorting._by_radix])
def test_either_sort_orders_and_counts_as_numpy_does(sort, monkeypatch):
    monkeypatch.setattr(sorting, "_fastest", lambda: sort)
    rng = np.random.default_rng(1)
    src, dst = rng.choice(rng.integers(0, 1 << 60, 300), (2, 20_000))
    assert sorting.order_by([dst, src], 60).tolist() == np.lexsort([dst, src]).tolist()
    src, dst = src.astype(np.uint32), dst.astype(np.uint32)
    pairs, counts = np.unique([src, dst], axis=1, return_counts=True)
    assert sorted(sorting.count_pairs(src, dst).T.tolist()) == np.vstack([pairs, counts]).T.tolist()
