import numpy as np
import pytest

from heq.core.image.stack import stacks_by_kind
from heq.core.measure.describe import statistics
from tests.adapter import frames_of
from tests.pictures import CAMERA


@pytest.mark.parametrize(
    ("plane", "verdict"),
    [
        (CAMERA, "good"),
        (CAMERA // 4, "dark"),
        (CAMERA // 4 + 190, "light"),
        (CAMERA // 4 + 100, "low contrast"),
        (CAMERA.astype(np.uint16) + 30000, "narrow range"),
        (CAMERA.astype(np.int32) * 5000, "narrow range"),
        (CAMERA // 4 * np.uint16(257), "dark"),
        (CAMERA / 255, "good"),
        (np.full((4, 4), np.nan), "empty"),
    ],
)
def test_verdicts(plane, verdict):
    assert statistics(stacks_by_kind(frames_of(plane))).verdict == verdict


def test_statistics_agree_with_numpy():
    facts = statistics(stacks_by_kind(frames_of(CAMERA)))
    expected = CAMERA.min(), CAMERA.max(), CAMERA.mean(), CAMERA.std(), (CAMERA == 255).mean()
    assert (facts.min, facts.max, facts.mean, facts.std, facts.clipped_high) == pytest.approx(
        expected
    )


@pytest.mark.parametrize("fill", [None, 0, 65535])
def test_the_bars_of_sensor_data_span_its_own_levels(fill):
    plane = CAMERA.astype(np.uint16) * 4 + 3000
    if fill is not None:
        plane[100:104] = fill
    facts = statistics(stacks_by_kind(frames_of(plane)))
    assert facts.verdict == "narrow range"
    assert "1.6% of its scale" in facts.reason
    assert (f"{fill} is a fill value" in facts.reason) == (fill is not None)
    expected = np.histogram(plane[plane != fill], 16)[0]
    assert abs(facts.histogram - expected).max() < 0.01 * plane.size
