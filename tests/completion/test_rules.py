"""Which settings each rule takes, from scores that are written down here."""

import numpy as np
import pytest
from tqdm import tqdm

from assist_cvx.completion.observed import Observed
from assist_cvx.completion.settings import FixedSettings, Settings
from assist_cvx.completion.validation import Score, Validation
from assist_cvx.method.losses import get_loss

LEAST = Settings(rank=5, ridge=0.1, resolution=20)
FINER = Settings(rank=5, ridge=0.1, resolution=40)
SMALLER = Settings(rank=2, ridge=0.1, resolution=20)


@pytest.mark.parametrize(
    ("rule", "criterion", "mean", "expected"),
    [
        ("best", 1.05, 0.3, FINER),
        ("best", 1.15, 0.3, LEAST),  # not within a standard error of the least criterion
        ("best", 1.05, 0.49, LEAST),  # its mean error is lower by less than a standard error
        ("least", 1.05, 0.3, LEAST),
        ("one_se", 1.05, 0.3, SMALLER),
    ],
)
def test_a_tie_goes_to_finer_levels_only_if_their_mean_error_is_clearly_less(
    rule, criterion, mean, expected
):
    observed = Observed(np.indices((4, 4)).reshape(2, -1), np.arange(16.0), (4, 4))
    validation = Validation(
        observed, 2, FixedSettings(get_loss("hinge"), 0), None, tqdm(disable=True)
    )
    validation.scores = {
        LEAST: Score(1.0, doubt=0.1, mean=0.5, sem=0.02, folds=[]),
        FINER: Score(criterion, doubt=0.1, mean=mean, sem=0.02, folds=[]),
        SMALLER: Score(1.02, doubt=0.1, mean=0.2, sem=0.02, folds=[]),
    }
    assert validation.chosen(rule) == expected
