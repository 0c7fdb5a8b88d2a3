import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketches.index.filter_shape import FilterShape
from sketches.index.filters import FilterPool, candidates

SHAPES = [*map(FilterShape.growing, (0.5, 0.01, 0.00001)), *map(FilterShape.fixed, (32, 64))]


def random_keys(random, count):
    return random.integers(2**64, size=count, dtype=np.uint64)


def filled(shape, degrees, draw):
    filters, rows = FilterPool(shape), np.arange(len(degrees), dtype=np.int32)
    filters.reserve(len(rows))
    filters.renew(rows[degrees > 0], shape.words(degrees[degrees > 0]))
    owners = rows.repeat(degrees)
    keys = draw(len(owners))
    filters.enter(owners, keys)
    assert filters.may_hold(owners, keys).all()
    return filters


def false_positive_rate(shape, degrees, probes=400_000):
    random = np.random.default_rng(0)
    filters = filled(shape, degrees, lambda count: random_keys(random, count))
    rows = random.integers(len(degrees), size=probes, dtype=np.int32)
    return filters.may_hold(rows, random_keys(random, probes)).mean()


@pytest.mark.parametrize("rate", [0.5, 0.05, 0.01, 0.001, 0.0001])
def test_filters_hold_their_rate_when_fullest_and_waste_no_room(rate):
    shape, probes = FilterShape.growing(rate), max(round(400 / rate), 100_000)
    for words in (1, 2, 16, 1024):
        degree = int(words * shape.keys_a_word)
        assert shape.words(np.array([degree, degree + 1])).tolist() == [words, 2 * words]
        measured = false_positive_rate(shape, np.full(32_768 // words, degree), probes)
        assert measured <= rate + 3 * np.sqrt(rate / probes)
    assert measured > 0.8 * rate


@pytest.mark.parametrize(("bits", "degree"), [(32, 4), (64, 8)])
def test_fixed_filters_serve_the_papers_degrees_and_saturate_on_hubs(bits, degree):
    shape = FilterShape.fixed(bits)
    assert 0.02 < false_positive_rate(shape, np.full(2000, degree)) < 0.05
    hub = filled(shape, np.array([5000]), lambda n: random_keys(np.random.default_rng(0), n))
    assert hub.take(np.zeros(1, np.int32)).values.tolist() == [2**bits - 1]


@pytest.mark.parametrize(("degree", "bits"), [(4, 32), (5, 64), (8, 64), (30, 256), (200, 1408)])
def test_the_sizing_rule_keeps_nine_filters_in_ten_under_five_percent(degree, bits):
    shape = FilterShape.fitted(np.repeat([1, degree, 10_000], [800, 100, 100]))
    assert (shape.words(np.array([1, 10_000])) * shape.word_bits).tolist() == [bits, bits]
    assert false_positive_rate(shape, np.full(1000, degree)) < 0.05


def test_the_shape_of_stored_filters_never_changes():
    shape = FilterShape.growing(0.01)
    assert shape == (5, 5.2724609375, 64, 1)
    filters = filled(shape, np.array([6]), lambda n: np.arange(1, n + 1, dtype=np.uint64) << 61)
    assert filters.take(np.zeros(1, np.int32)).values.tolist() == [
        9804354189865255474,
        5480881029979047530,
    ]


@given(st.sampled_from(SHAPES), st.integers(0, 200), st.integers(0, 2**32))
def test_the_scan_finds_what_testing_each_pair_finds(shape, size, seed):
    random = np.random.default_rng(seed)
    keys, rows = random_keys(random, size), np.arange(size, dtype=np.int32)
    degrees = np.minimum(random.zipf(1.4, size) - 1, 3000)
    filters = filled(shape, degrees, lambda count: random.choice(keys, count))
    passed = filters.may_hold(rows.repeat(size), np.tile(keys, size)).reshape(size, size)
    np.fill_diagonal(passed, False)

    assert np.array_equal(filters.candidates(rows, keys), passed.nonzero())
    assert np.array_equal(candidates(shape, filters.take(rows), keys), passed.nonzero())
    assert filters.count_candidates(rows, keys) == passed.sum()
