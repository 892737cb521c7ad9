import re

from PIL import Image


def test_the_demo_reaches_the_papers_error_through_scs(command):
    output = command("demo")
    error, constant = map(float, re.search(r"error +(\S+), against (\S+)", output).groups())
    assert "by SCS" in output
    assert error <= 0.094 < constant
    rows = dict(re.findall(r"^(\w[a-z ]+?)  +((?:0\.\d+ *){5})$", output, re.MULTILINE))
    paper, method, ours = (float(row.split()[1]) for row in rows.values())
    assert ours < paper == 0.094
    assert 0.5 < method / paper < 2
    with Image.open("demo.png") as picture:
        assert picture.convert("L").getextrema()[0] < 100


def test_a_figure_that_cannot_be_drawn_is_refused_before_the_fit(command):
    assert ".png" in command("demo -o demo.doc", fails=True)
