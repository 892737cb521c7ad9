"""The layout of `cv_results_`, which plots and model files read alike for every CV estimator."""

from typing import Any

from assist_cvx.arrays import Array


def cv_results(
    params: list[dict[str, Any]], mean: Array, standard_error: Array, errors: Array
) -> dict[str, Any]:
    """Columns with a row a candidate. `errors` has a column a fold."""
    return {
        "params": params,
        **{f"param_{name}": [candidate[name] for candidate in params] for name in params[0]},
        "mean_test_error": mean,
        "sem_test_error": standard_error,
        **{f"split{i}_test_error": fold.copy() for i, fold in enumerate(errors.T)},
    }
