"""Every method's transform is a value: it pickles, and it holds no pixels."""

import pickle

import numpy as np
import pytest

from heq.core.methods import METHODS
from heq.core.pipeline import apply
from tests.adapter import Prepared, Run, frames_of
from tests.pictures import COFFEE, noise

PICTURE = np.tile(COFFEE // 4, (3, 3, 1)) + noise(0, (600, 900, 3), 0, 9)
CASES = [
    *((name, {}) for name in METHODS if name != "apply"),
    ("equalize", {"exact": True}),
    ("clahe", {"tiles": "3x3x2", "keep_mean": True, "strength": 0.5}),
    ("local", {"blocks": True, "space": "lab"}),
    ("auto", {"mend": "shading"}),
    ("apply", {"curve": Run("stretch", frames_of(PICTURE[:50])).csv(), "invert": True}),
]


@pytest.mark.parametrize(("name", "options"), CASES, ids=[name for name, _ in CASES])
def test_a_pickled_transform_is_small_and_gives_the_same_result(name, options):
    frames = frames_of(PICTURE, PICTURE[::-1] // 2)
    options = {"mask": frames_of(PICTURE[..., 0] // 20), **options}
    prepared = Prepared(name, frames, **options)
    (stack,) = prepared.stacks
    transform = prepared.method.fit(stack, prepared.target)
    expected = [result.frame.pixels for _, result in apply(transform, stack)]
    data = pickle.dumps(transform)
    assert len(data) < PICTURE[..., 0].size / 4
    (fresh,) = Prepared(name, frames, **options).stacks
    results = [result.frame.pixels for _, result in apply(pickle.loads(data), fresh)]
    assert np.array_equal(results, expected)
