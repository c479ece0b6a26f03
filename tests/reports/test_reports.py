import re
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from restorer.errors import InputError
from restorer.reports.axes import Axis
from restorer.reports.charts import Event, Series, bar_chart, line_chart, timeline
from restorer.reports.page import figures, page, section, table, write_page

SVG = "{http://www.w3.org/2000/svg}"
NAME = '"><script>x</script>&'


def test_names_stay_text_everywhere():
    blocks = [
        figures({NAME: NAME}),
        section(NAME, NAME, table([NAME], [[NAME]])),
        bar_chart([(NAME, 1)], NAME),
        line_chart([Series(NAME, [(0, 1)])], NAME, NAME),
        timeline([Event(NAME, 0, 1, NAME, NAME)], NAME),
    ]
    assert "<script" not in page(NAME, *blocks)
    for block in blocks:
        assert NAME in ElementTree.fromstring(block.text).itertext()


def test_bars_are_as_long_as_their_values():
    _, long, short = ElementTree.fromstring(bar_chart([("a", 30), ("b", 10)], "kW").text).iter(f"{SVG}rect")
    assert float(long.get("width")) == pytest.approx(3 * float(short.get("width")), abs=0.1)


def test_a_step_line_holds_each_value_until_the_next():
    chart = line_chart([Series("dark", [(0, 10), (5, 0)], step=True)], "min", "kW")
    path = ElementTree.fromstring(chart.text).find(f"{SVG}path").get("d")
    x0, y0, x1, y1 = map(float, re.fullmatch(r"M(.+) (.+)H(.+)V(.+)", path).groups())
    assert x0 < x1
    assert y0 < y1


def test_charts_of_nothing_are_still_well_formed():
    for chart in bar_chart([], "x"), line_chart([], "x", "y"), timeline([], "x"):
        assert "x" in ElementTree.fromstring(chart.text).itertext()


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(-(10**9), 10**9).map(lambda n: n / 1000), min_size=1))
def test_an_axis_holds_all_its_values(values):
    axis = Axis(values, 0, 100)
    assert all(-1e-3 <= axis(value) <= 100 + 1e-3 for value in values)
    assert 2 <= len(axis.ticks) <= 9


def test_a_log_axis_spaces_decades_evenly():
    axis = Axis([2, 900], 0, 300, log=True)
    assert axis.ticks == [1, 10, 100, 1000]
    assert axis(10) == pytest.approx(100)


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(InputError, match=r"report\.html: cannot be written"):
        write_page(tmp_path / "absent" / "report.html", "title")
