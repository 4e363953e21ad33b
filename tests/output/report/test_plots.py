import re
from dataclasses import asdict

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from surveil.designs.exhibits import Chart, Series
from surveil.output.report.axes import linear, logarithmic
from surveil.output.report.charts import draw_chart
from surveil.output.report.plots import Cloud, Plot

sizes = st.floats(1e-12, 1e12)
values = st.none() | st.just(0.0) | sizes | sizes.map(lambda size: -size)


@st.composite
def charts(draw):
    size = draw(st.integers(0, 4))
    line = st.lists(values, min_size=size, max_size=size)
    styles = st.sampled_from(["line", "steps", "bars", "points"])
    series = st.builds(Series, st.just("a"), line, styles, st.none() | line, st.none() | line)
    x = draw(st.sampled_from([list("abcd"), [2010.0, 2010.5, 2011.0, 2020.0], [1.0] * 4]))[:size]
    return Chart("", "", "", x, draw(st.lists(series, max_size=3)), "", draw(st.booleans()))


@given(charts())
def test_any_chart_is_drawn_inside_its_frame(chart):
    plot = draw_chart(asdict(chart))
    for mark in plot.marks:
        numbers = re.sub("[MLHVhz]", " ", mark.path).split()
        assert all(0 <= float(number) <= plot.width for number in numbers)
    assert len(plot.y.ticks) <= 10


def test_a_line_breaks_at_a_masked_value():
    plot = Plot("", linear("", [0, 5]), linear("", [0, 1]))
    plot.line([0, 1, 2, 3], [0, 1, None, 1], "raw")
    assert plot.marks[0].path == "M0.0 270.0h0L90.0 0.0M270.0 0.0h0"


def test_ticks_are_round_and_years_take_no_comma():
    assert [label for _, label in linear("", [0, 0.29]).ticks][-2:] == ["0.25", "0.3"]
    assert [label for _, label in linear("", [2008, 2020], snug=True).ticks][:2] == ["2008", "2010"]


def test_a_narrow_logarithmic_axis_still_has_a_scale():
    assert [label for _, label in logarithmic("", [0.95, 1.05]).ticks][:3] == ["0.9", "0.95", "1"]


def test_a_cloud_counts_as_numpy_does():
    cloud = Cloud(Plot("", linear("", [0, 1]), linear("", [0, 1])))
    x, y = np.random.default_rng(1).random((2, 5000))
    cloud.count(np.append(x, np.nan), np.append(y, 0.5))
    expected = np.histogram2d(1 - y, x, cloud.counts.shape, [(0, 1), (0, 1)])[0]
    assert (cloud.counts == expected).all()
