from dataclasses import replace

import numpy as np
import pytest

from heq.core.image.stack import Stack
from heq.core.methods import METHODS
from heq.core.methods.base import GlobalMethod
from heq.core.tone.counting import count_channels
from heq.core.tone.transform import CurveTransform
from tests.adapter import frames_of
from tests.pictures import noise

WITH_ONE_CURVE = [name for name, method in METHODS.items() if issubclass(method, GlobalMethod)]
OPTIONS = [
    {},
    {"range": "full"},
    {"range": "7100.5:7300.5"},
    {"range": "-90000:90000"},
    {"range": "5%:95%", "strength": 0.4},
    {"keep_mean": True},
]


def thermal_channel(method, dtype):
    stack = Stack(frames_of(noise(0, (40, 50), 7000, 7800, dtype)), [0])
    view, (channel,) = count_channels(stack, "gray", method.common.range)
    return view, channel


@pytest.mark.parametrize("dtype", ["u2", "i2"])
@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("name", WITH_ONE_CURVE)
def test_a_curve_over_the_span_equals_one_over_the_whole_scale(name, options, dtype):
    method = METHODS[name].parse(**options)
    view, short = thermal_channel(method, dtype)
    whole = replace(short, histogram=short.histogram.on_whole_scale())
    tables = [
        CurveTransform.of(view, [each], method.curves([each]), method.common).curves[0].table
        for each in (short, whole)
    ]
    assert np.array_equal(*tables)


@pytest.mark.parametrize("name", WITH_ONE_CURVE)
def test_a_curve_lists_little_more_than_the_occupied_levels(name):
    method = METHODS[name].parse()
    assert len(method.curve(thermal_channel(method, "u2")[1]).levels) <= 802
