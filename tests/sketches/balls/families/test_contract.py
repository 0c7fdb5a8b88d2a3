"""What every family of sketch must do."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketches.balls.families.custom import CustomSketch
from sketches.balls.families.named import sketch_named
from sketches.graph.hashing import reseed

ESTIMATES = ["hll", "kmv", "minhash"]
BUILT_IN = [*ESTIMATES, "exact"]


class SortedItems:
    def __init__(self):
        self.items = []

    def add(self, item):
        self.items = sorted({*self.items, item})

    def merge(self, other):
        self.items = sorted({*self.items, *other.items})

    def size(self):
        return len(self.items)


@pytest.fixture(scope="module", params=[*BUILT_IN, "custom"])
def sketch(request):
    """Small, so that a few hundred items fill it."""
    if request.param == "custom":
        return CustomSketch(SortedItems, error=0)
    return sketch_named(request.param, 0.15)


spans = st.builds(lambda a, n: range(a, a + n), st.integers(0, 60), st.integers(0, 150))


def rows(*numbers):
    return np.array(numbers, np.int32)


def hashes(numbers, seed=0):
    return reseed(np.asarray(numbers, np.uint64), seed)


def table_of(sketch, *sets, seed=0):
    table = sketch.table()
    table.reserve(len(sets))
    for row, numbers in enumerate(sets):
        table.add(np.full(len(numbers), row, np.int32), hashes(numbers, seed))
    return table


def first_bytes(table):
    return table.dump(rows(0)).to_bytes()[0]


def merged(sketch, ours, theirs):
    table = sketch.table()
    table.reserve(1)
    for source in (ours, theirs):
        table.merge(rows(0), source, rows(0))
    return table


@given(a=spans, b=spans, c=spans)
def test_any_order_of_merges_gives_the_sketch_of_the_union(sketch, a, b, c):
    union = first_bytes(table_of(sketch, sorted({*a, *b, *c})))
    a, b, c = (table_of(sketch, numbers) for numbers in (a, b, c))
    assert first_bytes(merged(sketch, merged(sketch, a, b), c)) == union
    assert first_bytes(merged(sketch, a, merged(sketch, b, c))) == union
    assert first_bytes(merged(sketch, c, merged(sketch, b, a))) == union
    assert first_bytes(merged(sketch, a, a)) == first_bytes(a)


@given(a=spans, b=spans)
def test_a_merge_flags_a_change_and_spares_the_other_rows(sketch, a, b):
    table, source = table_of(sketch, a, a, a), table_of(sketch, b)
    before = first_bytes(table)
    flags = table.merge(rows(1, 1), source, rows(0, 0))
    left, after, right = table.dump(rows(0, 1, 2)).to_bytes()
    assert left == right == before
    assert flags.any() == (after != before or isinstance(sketch, CustomSketch))


@given(sets=st.lists(spans, max_size=4))
def test_rows_survive_a_round_trip_to_bytes(sketch, sets):
    table, copy, every = table_of(sketch, *sets), sketch.table(), rows(*range(len(sets)))
    copy.reserve(len(sets))
    copy.load(every[::-1].copy(), table.dump(every[::-1].copy()))
    assert copy.dump(every).to_bytes() == table.dump(every).to_bytes()
    assert copy.sizes(every).tolist() == table.sizes(every).tolist()


def test_a_size_starts_at_zero_and_never_falls(sketch):
    for seed in range(5):
        table = table_of(sketch, [])
        sizes = [table.sizes(rows(0))[0]]
        for item in hashes(range(400), seed):
            table.add(rows(0), np.array([item]))
            sizes.append(table.sizes(rows(0))[0])
        assert sizes[0] == 0
        assert sizes == sorted(sizes)


def test_jaccard_is_one_for_equal_sets_and_zero_with_an_empty_one(sketch):
    table = table_of(sketch, range(300), range(300), [])
    assert table.jaccard(0, rows(1, 2)).tolist() == [1, 0]
    assert table.jaccard(2, rows(2)).tolist() == [0]


def test_another_process_makes_the_same_bytes():
    program = f"""
import numpy as np
from sketches.balls.families.named import sketch_named
from sketches.graph.hashing import keys_of_ids, reseed
found = []
for name in {BUILT_IN}:
    table = sketch_named(name, None).table()
    table.reserve(2)
    rows = np.repeat(np.int32([0, 1]), [5, 995])
    table.add(rows, reseed(keys_of_ids([f"v{{n}}" for n in range(1000)]), 7))
    found.append(table.dump(np.int32([0, 1])).to_bytes())
"""
    here = {}
    exec(program, here)
    there = subprocess.check_output([sys.executable, "-c", program + "print(found)"], text=True)
    assert there.strip() == str(here["found"])


@pytest.mark.parametrize("name", ESTIMATES)
@pytest.mark.parametrize("error", [0.15, None, 0.02])
def test_the_stated_error_holds(name, error):
    sketch = sketch_named(name, error)
    assert sketch.error <= (error or 0.065)
    for size in (1, 10, 100, 1000, 20_000):
        table = table_of(sketch, *(np.arange(size) + trial * size for trial in range(60)))
        errors = table.sizes(rows(*range(60))) / size - 1
        assert np.sqrt(np.mean(errors**2)) < 1.25 * sketch.error
        assert abs(errors.mean()) < 0.4 * sketch.error


@pytest.mark.parametrize("name", ESTIMATES)
def test_the_stated_error_holds_for_ten_million_items(name):
    sketch = sketch_named(name, 0.02)
    size = table_of(sketch, np.arange(10_000_000)).sizes(rows(0))[0]
    assert size == pytest.approx(10_000_000, rel=3 * sketch.error)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_small_set_is_nearly_exact_and_short(name):
    for size in range(1, 11):
        sets = (np.arange(size) + trial * size for trial in range(50))
        table = table_of(sketch_named(name, None), *sets)
        errors = np.abs(table.sizes(rows(*range(50))) - size)
        assert np.median(errors) < 0.25
        assert errors.mean() < 0.04 * size
        assert table.dump(rows(*range(50))).lengths.max() <= 8 * size


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize("size", [20, 3000])
@pytest.mark.parametrize("shift", [0.1, 0.5, 1])
def test_the_stated_error_of_jaccard_holds(name, size, shift):
    sketch, numbers = sketch_named(name, None), np.arange(size)
    tables = (table_of(sketch, numbers, numbers + int(shift * size), seed=s) for s in range(40))
    estimates = np.array([table.jaccard(0, rows(1))[0] for table in tables])
    errors = estimates - (1 - shift) / (1 + shift)
    assert np.sqrt(np.mean(errors**2)) <= 1.25 * sketch.jaccard_error + 1e-12


@pytest.mark.parametrize("name", ESTIMATES)
@pytest.mark.parametrize("error", [0, 0.001, 1, float("nan")])
def test_an_error_out_of_reach_is_refused(name, error):
    with pytest.raises(ValueError, match=r"error must be from 0\.005"):
        sketch_named(name, error)


def test_an_unknown_name_is_refused():
    with pytest.raises(ValueError, match="hll, kmv, minhash or exact, got 'bloom'"):
        sketch_named("bloom", None)


def test_a_class_that_lacks_a_method_is_refused():
    with pytest.raises(TypeError, match="set has no merge"):
        CustomSketch(set, error=0)
