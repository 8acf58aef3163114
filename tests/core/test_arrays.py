import numpy as np
import pytest

from newtonmodel.core import arrays
from newtonmodel.core.arrays import Pattern
from newtonmodel.core.products import add_at, add_to_table, scale_both_sides


@pytest.mark.parametrize(("size", "count"), [(1, 0), (5, 12), (40, 3000), (3000, 500)])
def test_entries_are_merged_whether_the_matrix_is_crowded_or_not(size, count):
    rows, columns = np.random.default_rng(0).integers(size, size=(2, count))
    pattern, positions = Pattern.merge(rows, columns, (size, size))
    wanted = sorted(set(zip(rows.tolist(), columns.tolist(), strict=True)))
    assert list(zip(pattern.rows.tolist(), pattern.columns.tolist(), strict=True)) == wanted
    assert np.array_equal(pattern.rows[positions], rows) and np.array_equal(pattern.columns[positions], columns)


def test_both_sides_are_scaled_in_place():
    pattern, values = Pattern.of(np.array([[1.0, 0], [2, 3]]))
    scale_both_sides(pattern.starts, pattern.columns, values, np.array([2.0, 5]))
    assert values.tolist() == [4, 20, 75]


def test_a_compressed_pattern_has_the_same_entries_and_products(monkeypatch):
    monkeypatch.setattr(arrays, "MANY_ENTRIES", 0)
    pattern, values = Pattern.of(matrix := np.array([[0.0, 2, 3], [0, 0, 0], [4, 0, 5], [0, 0, 0]]))
    compressed = pattern.compressed()
    assert "rows" not in vars(compressed) and compressed.rows.tolist() == [0, 0, 2, 2] and len(compressed) == 4
    assert compressed.transposed_times(values, np.arange(1.0, 5)) == pytest.approx(np.arange(1.0, 5) @ matrix)


@pytest.mark.parametrize("size", [0, 7, 90])
def test_products_match_dense_ones(size):
    random = np.random.default_rng(1)
    lower, vector = np.tril(random.normal(size=(size, size))), random.normal(size=size)
    lower[random.random(lower.shape) < 0.5] = 0.0
    pattern, values = Pattern(*lower.nonzero(), lower.shape), lower[lower != 0]
    assert pattern.times(values, vector) == pytest.approx(lower @ vector)
    assert pattern.transposed_times(values, vector) == pytest.approx(lower.T @ vector)
    table, out = np.asfortranarray(random.normal(size=(size, 3))), np.ones((size, 3))
    add_to_table(pattern.rows, pattern.columns, values, table, out)
    assert out == pytest.approx(1 + lower @ table)
    add_at(pattern.rows.astype(np.int32), values, sums := np.ones(size))
    assert sums == pytest.approx(1 + lower.sum(axis=1))
    assert pattern.symmetric_times(values, vector) == pytest.approx((lower + np.tril(lower, -1).T) @ vector)


@pytest.mark.parametrize("size", [0, 3, arrays.SHORT, arrays.SERIAL])
def test_the_quick_vector_operations_match_numpys_at_every_length(size):
    first, second = np.random.default_rng(2).normal(size=(2, size))
    kept = first.copy()
    assert arrays.advanced(first, 0.3, second) == pytest.approx(kept + 0.3 * second)
    assert np.array_equal(first, kept)
    assert arrays.norm_inf(first) == arrays.finite_norm_inf(first) == abs(first).max(initial=0.0)
    assert [arrays.dot(first, second), arrays.total(first)] == pytest.approx([first @ second, first.sum()])
    spoilt = np.insert(first, size // 2, np.nan)
    assert np.isnan(arrays.norm_inf(spoilt)) and not arrays.all_finite(spoilt) and arrays.all_finite(first)
