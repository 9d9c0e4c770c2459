"""Stacks, volumes and hyperstacks."""

from itertools import permutations, product

import numpy as np
import pytest

import heq
from tests.pictures import CAMERA, COFFEE, gap, noise

VOLUME = np.stack([CAMERA[100 + 9 * z :, 150:][:18, :20] // (1 + z % 3) for z in range(12)])
FADING = np.stack([(CAMERA[::8, ::8] * 40.0 * 0.8**t).astype("u2") for t in range(5)])


def slow_clahe(volume, counts, limit):
    """`counts` divide the volume's sides."""
    sides, curves = np.array(volume.shape) // counts, {}
    for tile in np.ndindex(*counts):
        block = volume[tuple(slice(n * s, n * s + s) for n, s in zip(tile, sides, strict=True))]
        bins = np.bincount(block.ravel(), minlength=256)
        ceiling = max(int(limit * block.size / 256), 1)
        share, rest = divmod(int(np.maximum(bins - ceiling, 0).sum()), 256)
        bins = np.minimum(bins, ceiling) + share
        bins[np.arange(rest) * (256 // max(rest, 1))] += 1
        curves[tile] = np.rint(np.cumsum(bins) * 255 / block.size)
    result = np.zeros(volume.shape)
    for voxel in np.ndindex(volume.shape):
        place = voxel / sides - 0.5
        for corner in product((0, 1), repeat=3):
            tile = np.clip(np.floor(place) + corner, 0, np.array(counts) - 1).astype(int)
            weight = np.where(corner, place % 1, 1 - place % 1).prod()
            result[voxel] += weight * curves[tuple(tile)][volume[voxel]]
    return result


def test_tiles_in_depth_equal_a_plain_version():
    result = heq.clahe(VOLUME, tiles=(2, 3, 4), clip_limit=9)
    assert gap(result, slow_clahe(VOLUME, (4, 3, 2), 9)).max() <= 0.51


@pytest.mark.parametrize("axes", list(permutations(range(3)))[1:])
@pytest.mark.parametrize(("dtype", "level"), [("u1", 1), ("u2", 40)])
def test_tiles_in_depth_do_not_care_which_axis_is_depth(axes, dtype, level):
    volume, counts = VOLUME[:11, :, :19].astype(dtype), np.array([4, 3, 2])
    mask = np.indices(volume.shape).sum(axis=0) > 14

    def clahe(order):
        turned = {"tiles": counts[list(order)][::-1], "mask": mask.transpose(order)}
        return heq.clahe(volume.transpose(order), clip_limit=9, channel_axis=None, **turned)

    assert gap(clahe(axes), clahe((0, 1, 2)).transpose(axes)).max() <= level


def test_time_points_and_channels_stay_apart_under_tiles_in_depth():
    other = 255 - VOLUME
    apart = [heq.clahe(each, tiles="2x2x3") for each in (VOLUME, other)]
    assert np.array_equal(heq.clahe([VOLUME, other], tiles="2x2x3", channel_axis=None), apart)
    channels = heq.clahe([VOLUME, other, other], tiles="2x2x3", channel_axis=0, space="rgb")
    assert np.array_equal(channels[:2], apart)


def test_slices_share_a_curve_unless_each_is_given_its_own():
    shared = heq.bbhe(FADING, channel_axis=None)
    assert np.array_equal(np.vstack(shared), heq.bbhe(np.vstack(FADING)))
    assert np.array_equal(heq.bbhe(FADING, per_frame=True), [heq.bbhe(each) for each in FADING])


def test_matching_each_frame_to_the_first_undoes_bleaching():
    even = heq.match(FADING, reference=FADING[0], per_frame=True)
    assert even.mean(axis=(1, 2)) == pytest.approx(FADING[0].mean(), rel=1e-3)


def test_rolling_runs_along_time_at_each_depth():
    gains = np.array([[10, 40], [16, 46], [10, 40], [16, 46]])
    hyperstack = (gains[..., None, None] * CAMERA[::16, ::16]).astype("u2")
    steady = heq.match(hyperstack, rolling=3, channel_axis=None)
    found = steady.mean(axis=(2, 3)) / CAMERA[::16, ::16].mean()
    assert found == pytest.approx(np.array([[13, 43], [12, 42], [14, 44], [13, 43]]), abs=0.01)


def test_pixels_outside_the_mask_can_keep_their_values():
    mask = noise(0, COFFEE.shape[:2], 0, 2) > 0
    kept, free = (heq.clahe(COFFEE, mask=mask, median=3, keep_outside=k) for k in (True, False))
    assert np.array_equal(kept, np.where(mask[..., None], free, COFFEE))


@pytest.mark.parametrize("name", ["clahe", "equalize", "stretch", "auto"])
@pytest.mark.parametrize("picture", [CAMERA, COFFEE], ids=["grey", "colour"])
@pytest.mark.parametrize(("dtype", "low", "high"), [("f4", 270, 320), ("u2", 7000, 9000)])
def test_deep_data_inside_a_mask_is_enhanced_on_its_own_scale(name, picture, dtype, low, high):
    image, mask = (low + picture / 255 * (high - low)).astype(dtype), np.zeros(picture.shape[:2])
    mask[50:150, 50:150] = 1
    kept, free = (getattr(heq, name)(image, mask=mask, keep_outside=k) for k in (True, False))
    inside, white = mask > 0, 1 if dtype == "f4" else 65535
    darkest, lightest = np.percentile(image[inside], [0.01, 99.99])
    assert np.array_equal(kept[~inside], image[~inside])
    expected = darkest + free[inside] / white * (lightest - darkest)
    assert np.abs(kept[inside] - expected).max() < (high - low) / 100


@pytest.mark.parametrize("picture", [CAMERA, COFFEE], ids=["grey", "colour"])
@pytest.mark.parametrize(("dtype", "low", "high"), [("f4", 0.2, 0.4), ("u2", 0, 40000)])
def test_a_reference_of_the_same_type_gives_its_levels_inside_a_mask(picture, dtype, low, high):
    image = (low + picture / 255 * (high - low)).astype(dtype)
    kept, free = (heq.match(image, reference=image, inset="25%", keep_outside=k) for k in (1, 0))
    assert np.array_equal(kept[130:150, 130:200], free[130:150, 130:200])


@pytest.mark.parametrize("along", [{"to_first": True}, {"rolling": 3}])
def test_a_blank_frame_has_no_say_along_time(along):
    frames = np.stack([0 * CAMERA, CAMERA, CAMERA, 0 * CAMERA, CAMERA])
    assert np.array_equal(heq.match(frames, **along), frames)


def test_a_few_bright_pixels_in_one_frame_start_no_flicker():
    steady = np.stack([np.minimum(CAMERA[::8, ::8], 100)] * 5)
    steady[2, 0, :4] = 255
    assert np.ptp(heq.match(steady, rolling=3).mean(axis=(1, 2))) < 0.3


def test_a_volume_takes_a_photograph_as_its_reference_and_a_mask_of_one_slice():
    mask = VOLUME[:1] > 20
    result = heq.match(VOLUME, reference=COFFEE, per_frame=True, mask=mask)
    assert np.array_equal(result[3], heq.match(VOLUME[3], reference=COFFEE, mask=mask[0]))
