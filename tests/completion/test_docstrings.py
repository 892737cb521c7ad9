import doctest
import re

import numpy as np
import pytest

from assist_cvx import AssistCompleter, AssistCompleterCV


@pytest.mark.parametrize("model", [AssistCompleter(1, ridge=1), AssistCompleterCV([1], [1], [2])])
def test_help_lists_every_parameter_and_attribute_and_its_example_runs(model):
    model.fit(np.arange(12.0).reshape(4, 3))
    listed = set(re.findall(r"^(\w+) : ", type(model).__doc__, re.MULTILINE))
    assert set(vars(model)) <= listed
    assert all(hasattr(model, name) for name in listed - {"feature_names_in_"})
    names = {type(model).__name__: type(model)}
    example = doctest.DocTestParser().get_doctest(type(model).__doc__, names, "example", None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 0) == (0, True)
