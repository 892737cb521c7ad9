"""The completers' parameters and attributes, each described once for both docstrings."""

PARAMETERS = """
rank : int, None or "auto"
    The rank of the scores, or their CP rank for a tensor. None means no limit, which is slow for
    a large array.
ranks : sequence of int or None, optional
    The ranks to try, by default from 1 to 64. A None among them means no limit.
ridge : float, callable or "auto"
    The weight of the penalty, against the loss summed over observations mapped to [-1, 1]. Given
    a number, the settings that are left at "auto" are not tuned, but for the rank. A callable maps
    a level to its ridge. Zero is allowed wherever ADMM runs.
ridges : sequence of float or callable, optional
    The ridges to try, by default from 1e-5 to 50.
resolution : int, optional
    H, for 2H + 1 levels; at most 1,000. By default min(20, sqrt(observations)), rounded.
resolutions : sequence of int, optional
    The values of H to try, each at most 1,000. By default 8, that of `AssistCompleter`, and 128
    where rounding to the levels is much of the error.
cv : int, optional
    The number of folds. By default five, of which a large array uses only as many as hold 1,200
    observations. Repeats of an entry are held out together.
rule : {"best", "one_se", "least"}
    "least" takes the least error. Within a standard error of that, "best" takes finer levels if
    they lower the mean error, and "one_se" the lowest rank and then the largest ridge.
loss : str or Loss
    The margin loss.
solver : str or callable
    "native" is compiled code. "SCS", "ECOS" or any other CVXPY solver takes the primal step of
    ADMM on the whole array. "auto" is native wherever the loss allows, and so is tuning
    wherever that changes nothing. A callable takes ADMM's primal step as it does for
    `AssistRegressor`. Each sample of `step.X` is then the indicator of an entry, so the number of
    observations times that of entries may be at most 10^8.
series : {"auto", "free", "pooled"}
    Free levels have scores of their own, as in the paper. Pooled levels share one array of scores
    and differ in an intercept. If it is not tuned, "auto" is free.
smoothing : float or "auto"
    The share of the ridge, from 0 up to but not 1, that draws the factors of similar rows (and
    columns) towards each other instead of towards zero. Similarity is learnt from the values,
    never from positions. If it is not tuned, "auto" is 0.
scale : {"auto", "none", "rows", "columns", "both"} or tuple of int
    The axes whose slices each get their own centre and spread, in that order. If the columns come
    first, each one's estimates stay within its observed range. If it is not tuned, "auto" is none.
    It is also none if you give a function for any stage. If you name a scale, your functions get
    levels and give estimates in the standard units of `levels_`.
levels : {"auto", "even", "quantile"}
    How the levels are spaced. "auto" is quantile where other settings are tuned, and else even.
interpolate : bool or "auto"
    Estimate between the levels, and not in steps. "auto" does where other settings are tuned.
target : "mean", "median" or Target
    What is estimated of each entry. Tuning scores each target by its own loss. The function of
    `Target.from_weights` gets all the observed values, in the order of their entries, row by row.
response_range : (float, float), optional
    The range to which observations and estimates are clipped, and which the levels span if nothing
    is scaled. By default that of the observations.
symmetric : bool or "auto"
    Take entry (i, j) of a square matrix to be entry (j, i). "auto" does if the pairs that are
    observed both ways all agree; with a given ridge, only if the gaps are symmetric too. A long
    table is mirrored by its ids.
blend : bool, dict or "auto"
    Fill the gaps by a weighted mean of the sign series, a regression of each column on the others,
    and interpolation between neighbours along each axis. True learns the weights from held-out
    entries, and a dict like `blend_` gives them. "auto" learns them if both the rank and the ridge
    are tuned, the target is the mean, and the array has at most a million entries.
ridge_on : {"factors", "scores"}
    "factors" penalises ridge / 2 * (|U|^2 + |V|^2), which comes to ridge times the nuclear norm of
    the scores UV'. "scores" penalises ridge times their squared Frobenius norm, and fits by the
    paper's Algorithm 1. Only the rank is then tuned unasked, and the default ridge is
    min(0.1, 1 / observations). See `paper`.
projection : callable, optional
    Maps a level's whole array of scores to the nearest feasible one, in place of the rank. It
    needs `ridge_on="scores"`.
schedule : callable, optional
    Maps a record of `level`, `iteration`, `B`, `S`, `Lambda`, `rho` and `objective` to the level's
    next rho, or to None to stop. It takes the place of `rho_growth` and `tol`, wherever ADMM runs.
aggregate : callable or {"signs", "interpolated", "authors"}, optional
    Maps scores of shape (entries, levels), and `levels_`, to an estimate for each entry, in place
    of `interpolate`. Tuning uses it too. Its estimates are clipped only under a scale or a blend.
rho : float
    The first step size of Algorithm 1, and that of any ADMM under a `schedule` or a ridge of 0.
rho_growth : float
    The factor by which that step size grows at each iteration.
max_iter : int
    The most iterations for one level.
tol : float
    Stop at this relative change an iteration: in the scores for ADMM, and else in the objective.
solver_options : dict, optional
    Passed to a CVXPY solver.
n_jobs : int, optional
    Processes over which to spread the folds.
random_state : int, RandomState or None
    Seeds the folds and the starts.
verbose : int
    Positive shows the progress of tuning at once; negative, never.
"""

ATTRIBUTES = """
resolved_params_ : dict
    The parameters with no "auto" left. `AssistCompleter` refits the model from them.
rank_ : int
    The rank that was used. Under a projection it is the highest, so the factors hold any scores.
ridge_ : float or callable
    The ridge that was used.
resolution_ : int
    The H that was used.
series_ : str
    "free" or "pooled".
smoothing_ : float
    The smoothing that was used.
spacing_ : str
    "even" or "quantile".
interpolate_ : bool
    Whether estimates are interpolated between the levels.
aggregate_ : str or callable
    The aggregation that estimates use.
aggregate_state_ : dict
    For a function, a few scores with its estimates, by which a change in it shows.
symmetric_ : bool
    Whether the matrix was taken to be symmetric.
solver_ : str
    The solver of the final fit.
blend_ : dict
    For each predictor in the blend, its weight in each column: "series", "regression", and
    "neighbours_0", "neighbours_1" and so on for the axes. Empty if the series stands alone.
estimates_ : array or None
    With a blend, the estimate of every entry.
regression_ : dict or None
    The arrays by which the blend's regression fills new rows. They include up to 600 fitted rows.
levels_ : array of shape (2H + 1,)
    In the array's own units, or in standard ones if some axis is scaled.
factors_ : list with an array of shape (2H + 1, side, rank) for each axis
    Pooled levels share one set, so the first axis then has length 1.
row_factors_ : array
    `factors_[0]`. A matrix's scores are `row_factors_[k] @ column_factors_[k].T + intercept_[k]`.
column_factors_ : array
    `factors_[1]`.
intercept_ : array of shape (2H + 1,)
    Of free levels with the ridge on their factors, 0 unless the level is constant.
scale_ : tuple of int
    The scaled axes. They apply in turn, as (value - centre) / spread.
centres_ : list of arrays
    For each scaled axis, the centres of its slices.
spreads_ : list of arrays
    For each scaled axis, the spreads of its slices.
response_range_ : (float, float)
    The range of all estimates.
column_ranges_ : array of shape (2, columns)
    Each column's least and greatest observation.
categorical_ : list of int
    The positions of columns of unordered categories, which are not completed.
history_ : list of dict
    For each `level`: its `objective` by iteration, and under ADMM its `primal_residual` and
    `dual_residual`; its `iterations`, `start`, `fallbacks`, and `status`, which is "converged",
    "max_iter" or "constant".
fallbacks_ : list of str
    A note for each step of the final fit that another solver had to take.
n_iter_ : int
    The most iterations that a level took.
matrix_shape_ : tuple of int
    The shape of the fitted array.
n_features_in_ : int
    Its number of columns.
feature_names_in_ : array of str
    Its columns' names, if all are text.
labels_ : list
    For each axis, a pandas Index or None.
row_labels_ : list or None
    `labels_[0]`.
column_labels_ : list or None
    `labels_[1]`.
long_ : tuple or None
    The columns of a fitted long table.
fingerprint_ : str
    A digest of the observations, by which `transform` knows them again.
declared_ : dict
    The loss, the target and any function given as the ridge at fixed points, by which `transform`
    notices that they have changed; and the stages under which it cannot fill new rows.
"""

CV_ATTRIBUTES = """\
best_params_ : dict
    The settings chosen, as `AssistCompleter` takes them.
best_index_ : int
    Their place in `cv_results_`.
cv_results_ : dict
    For each candidate: `params`, `param_rank` and so on, and the `criterion` by which the choice
    is made. For the mean that is the root mean squared error. In the array's own units there are
    also `mean_test_error`, which for the mean is the absolute error, its standard error over the
    held-out observations `sem_test_error`, and `split{i}_test_error`.
"""
