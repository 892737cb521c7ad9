import re

import pytest
from PIL import Image


def test_the_demo_reaches_the_papers_error_through_scs(command):
    output = command("demo")
    error, constant = map(float, re.search(r"error +(\S+), against (\S+)", output).groups())
    assert "by SCS" in output
    assert error <= 0.094 < constant
    rows = re.findall(r"^[\w' ]+?  +((?:0\.\d+ *){3})$", output, re.MULTILINE)
    paper, theirs = ([float(value) for value in row.split()] for row in rows)
    assert paper == [0.129, 0.078, 0.060]
    assert theirs == pytest.approx(paper, rel=0.5)
    with Image.open("demo.png") as picture:
        assert picture.convert("L").getextrema()[0] < 100


def test_a_figure_that_cannot_be_drawn_is_refused_before_the_fit(command):
    assert ".png" in command("demo -o demo.doc", fails=True)
