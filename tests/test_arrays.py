import warnings

import numpy as np
import pytest

import heq
from tests.formats.made import noise

STAINS = noise(2, 32, 32, dtype=np.uint16) >> 4


def warnings_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return caught


@pytest.mark.parametrize(
    "call",
    [
        lambda: heq.clahe(STAINS, channel_axis=0),
        lambda: heq.histogram(STAINS, channel_axis=0),
        lambda: heq.measure(STAINS, channel_axis=0),
        lambda: heq.fit("equalize", [STAINS, STAINS], channel_axis=0),
        lambda: heq.match(STAINS[0], reference=np.dstack(STAINS)),
        lambda: heq.equalize(noise(4, 16, 16), channel_axis=0),
        lambda: heq.equalize(noise(16, 16, 4, dtype=np.float32)),
        lambda: heq.equalize(STAINS * (STAINS > 4000), channel_axis=0),
    ],
)
def test_data_that_is_taken_for_alpha_warns_once_at_the_callers_line(call):
    (warning,) = warnings_of(call)
    assert (warning.category, warning.filename) == (UserWarning, __file__)
    assert warning.lineno == call.__code__.co_firstlineno
    assert "bands=(1, 2" in str(warning.message)


def test_a_transform_warns_too():
    transform = heq.fit("equalize", STAINS[0])
    with pytest.warns(UserWarning, match="bands="):
        result = transform(STAINS, channel_axis=0)
    assert np.array_equal(result[1], STAINS[1])


@pytest.mark.parametrize("axis", [0, -1])
@pytest.mark.parametrize(
    ("dtype", "opaque"), [("u1", 255), (">u2", 65535), ("f4", 1), ("f8", 255), ("i8", 255)]
)
def test_real_alpha_gives_no_warning(dtype, opaque, axis):
    alpha = np.clip(np.linspace(-5, 5, 32 * 32), 0, 1).reshape(32, 32) * opaque
    image = np.stack([noise(32, 32), alpha], axis).astype(dtype)
    assert not warnings_of(lambda: heq.equalize(image, channel_axis=axis))


def test_bytes_with_channels_last_and_masks_are_trusted():
    assert not warnings_of(lambda: heq.equalize(noise(32, 32, 4), mask=np.dstack(STAINS)))


def test_bands_make_every_channel_data_in_the_reference_too():
    reference = np.stack([STAINS[0] + 1, STAINS[1] + 20000])
    with warnings.catch_warnings(action="error"):
        result = heq.match(STAINS, reference=reference, bands=(1, 2), channel_axis=0)
    assert np.array_equal(result, reference)
