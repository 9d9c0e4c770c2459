from fractions import Fraction

import numpy as np
import pytest

from heq.core.tone.histogram import MAX_BINS, Histogram, pooled
from tests.pictures import noise


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "i4", "u4", "f2", "f4", "f8"])
def test_counts_agree_with_numpy(dtype):
    plane = noise(0, (50, 70), 0 if dtype[0] == "u" else -100, 100, dtype)
    counted = noise(1, (50, 70), 0, 2, bool)
    histogram = Histogram.of(plane, counted)
    levels, counts = np.unique(plane[counted], return_counts=True)
    assert histogram.occupied.tolist() == levels.tolist()
    assert histogram.counts[histogram.counts > 0].tolist() == counts.tolist()


@pytest.mark.parametrize("shape", [(4099, 4099), (1, 2**24 + 3)])
def test_counts_stay_exact_beyond_float32(shape):
    assert Histogram.of(np.full(shape, 7, np.uint8)).counts[7] == shape[0] * shape[1]


def test_counting_in_pairs_agrees_with_numpy():
    plane = noise(0, (2100, 1100), 0, 256)
    assert np.array_equal(Histogram.of(plane).counts, np.bincount(plane.ravel()))


def test_float_histograms_add_up_to_that_of_the_whole_in_any_order():
    plane = np.random.default_rng(0).normal(0, 1, (600, 500))
    whole = Histogram.of(plane)
    assert MAX_BINS // 4 < len(whole.levels) <= MAX_BINS
    parts = [Histogram.of(part) for part in np.split(plane, [10, 400])]
    for total in (pooled(parts), pooled(parts[::-1])):
        assert np.array_equal(total.levels, whole.levels)
        assert np.array_equal(total.counts, whole.counts)


def test_an_outlier_costs_floats_no_precision():
    plane = 300 + np.random.default_rng(0).random((400, 400))
    plane[0, 0] = 1e30
    assert len(Histogram.of(plane).levels) > 20_000


def test_percentiles_leave_at_most_their_share_outside():
    histogram = Histogram.of(np.arange(200, dtype=np.uint8).reshape(10, 20))
    assert histogram.percentiles(Fraction(1), Fraction(99)) == (2, 197)
    assert histogram.percentiles(Fraction(0), Fraction(100)) == (0, 199)


@pytest.mark.parametrize("dtype", ["u2", "i2"])
def test_16_bit_histograms_list_their_span_or_fewer_levels(dtype):
    plane = noise(0, (120, 160), 7000, 7800, dtype)
    assert Histogram.of(plane).levels.tolist() == list(range(7000, 7800))
    plane[0, :2] = np.iinfo(dtype).min, np.iinfo(dtype).max
    assert len(Histogram.of(plane).levels) == 802


@pytest.mark.parametrize("dtype", ["u2", "i2"])
@pytest.mark.parametrize("spans", [[(0, 9), (5, 20)], [(100, 900), (30000, 30010), (0, 32000)]])
def test_16_bit_histograms_of_any_spans_add_up(dtype, spans):
    planes = [noise(seed, (30, 40), *span, dtype) for seed, span in enumerate(spans)]
    nothing = Histogram.of(planes[0], np.zeros((30, 40), bool))
    total = pooled([nothing, *map(Histogram.of, planes)]).on_whole_scale()
    positions = np.ravel(planes).astype(int) - np.iinfo(dtype).min
    assert np.array_equal(total.counts, np.bincount(positions, minlength=65536))
