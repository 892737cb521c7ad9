"""The text of the regressors' and classifiers' parameters and attributes, for their docstrings."""

PARAMETERS = """
rank : int, optional
    The largest rank r of each level's coefficient; for a tensor, its CP rank. None is no limit.
support : int, or one for each axis, optional
    How many of the coefficient's rows and columns may be non-zero. None is no limit.
ranks : sequence, optional
    The ranks to try, where None is no limit. The default suits the data.
supports : sequence, optional
    The supports to try, where None is no limit. The default suits the data.
ridges : sequence, optional
    The ridges to try. If ranks, supports and ridges are all given, every combination is fitted.
    Otherwise ridge regression screens them first.
cv : int, splitter or iterable of splits
    A number means shuffled folds, stratified for classes, that keep groups whole.
rule : {"best", "one_se", "least"}
    "best" keeps the widest rank and support, unless narrower ones beat them by more than luck
    would. "one_se" takes the smallest support, and then rank, within one standard error of the
    least error: the paper's ASSIST-p. "least" takes the least error: the paper's ASSIST.
loss : str or Loss
    The large-margin loss F: a built-in name such as "hinge", "psi" or "logistic", or a `Loss`.
losses : sequence, optional
    Losses to choose among, in place of `loss`.
ridge : float, callable, "1/n" or "auto"
    Lambda, on the standardised scale, or a function from a level to its lambda. It may be 0 where
    ADMM iterates. "1/n" is the paper's min(0.1, 1 / n). "auto" cross-validates it, and lets the
    other "auto" settings depart from the paper's choices.
penalty : str or Penalty, optional
    A function of each level's coefficient, and constraints on it; see `Penalty`.
penalty_weight : float or "auto"
    The penalty's weight, on the standardised scale. "auto" cross-validates it.
penalty_weights : sequence, optional
    The weights of `penalty` to try.
target : "mean", "median", "distribution" or Target
    What is estimated of y, such as `Target.quantile(0.9)`. Under "distribution", `predict` gives
    the mean, and `predict_cdf` and `predict_quantile` the rest. A classifier takes only the mean,
    or `Target.from_weights`.
resolution : int, optional
    H, for 2H + 1 levels. By default min(20, sqrt(n)), rounded; at most 1,000.
levels : {"auto", "even", "quantile"} or increasing numbers
    "quantile" puts more levels where the responses are, as "auto" does unless the ridge is given.
    Numbers are in y's units, or on [-1, 1] for a classifier, and take the place of `resolution`.
interpolate : bool or "auto"
    Predict where the levels' scores cross zero, and not in steps. "auto" does so unless the ridge
    is given.
solver : str or callable
    "SCS", "ECOS" or any CVXPY solver; "native"; or "auto", which is native where it applies. A
    callable maps a `step` to the `(B, b)` that minimises `step.weights @ F(step.labels * (<step.X,
    B> + b)) + step.strength * |B - step.offset|^2`, where F is the loss.
symmetric : bool or "auto"
    Fit symmetric coefficients on one set of nodes. "auto" does so if the matrices are symmetric.
series : {"auto", "free", "turning", "pooled", "calibrated"}
    How the levels are related. "free" gives each its own classifier, as the paper does. "turning"
    lets the coefficient move smoothly with the level. "pooled" turns free levels to their average
    direction. "calibrated" fits one direction to all the levels at once, and places their
    thresholds from held-out scores. "auto" is "free" for a given ridge, and is otherwise chosen by
    cross-validation.
kernel : {"linear", "rbf", "laplacian", "auto"} or callable
    A kernel lets the level sets curve; it sees only the rows and columns of the support. A callable
    maps two stacks of matrices to their Gram matrix. "auto" chooses among the three names, or
    averages them. Under a kernel there is no rank, penalty or `coef_`.
bandwidth : float or "auto"
    A named kernel's width, over the spread of the samples. "auto" is tuned along with the ridge,
    and is 1 if the ridge is given.
projection : callable or "authors", optional
    Maps a matrix to the nearest feasible one, in place of the rank and support. "authors" is their
    way to impose the rank and support.
schedule : callable or "authors", optional
    Maps the record that `callback` gets to the level's next rho, or to None to stop. It takes the
    place of `rho_growth` and `tol`; `max_iter` still caps the iterations.
aggregate : callable or {"signs", "interpolated", "authors"}, optional
    Maps `level_scores` and `levels_` to an estimate for each sample, in place of `interpolate`.
    Tuning uses it too.
starts : "auto", or a sequence of matrices and of {"search", "zero", "random", "shared"}
    Where ADMM starts; each level keeps its lowest objective. A matrix is in the units of `coef_`.
callback : callable, optional
    Called for each level and ADMM iteration with a record of `level`, `iteration`, `B`, `S`,
    `Lambda`, `rho` and `objective`. The matrices are whole copies, on the standardised scale. It
    sees the final fit alone, which then runs in this process whatever `n_jobs` is.
standardize : bool or str
    Centre each entry, and divide all by their root mean square. If the ridge is tuned, True also
    lets tuning rescale X; the name of a scaling, such as "entries", fixes that choice.
response_range : (float, float), optional
    The responses that map to -1 and 1; y is clipped to them. By default y's range, but quantile
    levels count one lone, far-off response as a single range beyond the others.
rho : float, "auto" or "authors"
    ADMM's first step size. "auto" is the ridge, but at least 0.004. "authors" is 0.2 m^2 / n^1.5,
    where m is the matrices' mean Frobenius norm.
rho_growth : float
    The factor by which rho grows at each iteration.
max_iter : int
    The most iterations of ADMM.
tol : float
    ADMM stops once the distance from B to S, and the change in S, are below this share of S.
exact_steps : bool
    Solve every primal step to its optimum, as Algorithm 1 does. Otherwise a step stops early, and
    the next iteration corrects it.
solver_options : dict, optional
    Passed on to `cvxpy.Problem.solve`.
matrix_shape : tuple of int, optional
    The shape of each sample in a 2-D X. Without it, each row is a matrix of one column.
n_covariates : int
    How many trailing columns of a 2-D X are covariates; see `pack`.
n_jobs : int, optional
    Worker processes for the levels and folds. Results do not depend on it.
random_state : int or RandomState, optional
    Seeds the "random" starts, and shuffles the folds of the CV estimators.
verbose : int
    1 shows progress, and -1 never does. At 0, long fits show it on a terminal.
"""

SERIES = """
levels_ : array of shape (levels,)
    The levels, in y's units; a classifier's are on [-1, 1]. With more than two classes, this and
    the other arrays of levels have a first axis over the classes.
interpolate_ : bool
    Whether predictions are read between the levels.
aggregate_ : str or callable
    The aggregation that predictions use.
aggregate_state_ : dict
    The arrays that it learnt. For a function, they are a few scores with its estimates, by which a
    change in it shows.
score_scale_ : array of shape (levels,)
    The spread of each level's training scores. Interpolation divides the scores by it.
response_range_ : (float, float)
    The responses that map to -1 and 1.
constant_entries_ : array of the shape of one sample
    True where the training matrices never vary. Explanations leave those entries out.
matrix_shape_ : tuple of int
    The shape of one sample.
axis_names_ : list or None
    The names of the rows and columns, if the training matrices were data frames.
n_features_in_ : int
    The number of columns of X, if it had flat rows.
n_packed_ : int
    How many columns of flat rows are covariates.
n_covariates_ : int
    The number of covariates.
covariate_names_ : list or None
    Their names, if they came in a data frame.
covariate_unit_ : str or None
    Their unit, if they were times."""

FITTED = f"""{SERIES}
coef_ : array of shape (levels, d1, ..., dK)
    Each level's coefficient B, in the units of X. A fit through a kernel has none.
intercept_ : array of shape (levels,)
    Level k's score is `<X, coef_[k]> + intercept_[k] + covariates @ covariate_coef_[k]`.
covariate_coef_ : array of shape (levels, q)
    The covariates' coefficients.
kernels_ : list of dict
    Each kernel that the scores sum over: the `kernel`, its `series`, the `block` of rows and
    columns that it sees, their `weights`, and the levels' `dual_coef`. Empty if the fit is linear.
X_fit_ : array or None
    The training matrices that those kernels compare new ones with.
constant_series_ : array of bool
    For each series, whether calibration found the matrices of no use. It then has no top edges.
resolved_params_ : dict
    The parameters with no "auto" left. The plain estimator refits the model from them; where
    several fits were averaged, it refits the leading one.
ridge_ : float or callable
    The leading fit's ridge.
penalty_weight_ : float
    The leading fit's weight of the penalty.
series_ : str
    The kind of series.
solver_ : str
    The solver that took the primal step, or "custom" for a function.
scalings_ : dict
    The share of each scaling of X in the average.
history_ : list of dict
    For each level, from its best start: `objective`, `primal_residual` and `dual_residual` by
    iteration, `final_objective`, `iterations`, `status`, `start` and `fallbacks`. A calibrated
    series' levels share one fit, and so one record.
n_iter_ : int
    The most iterations that any level took.
fallbacks_ : list of str
    A note for each step that another solver had to take, in tuning too.
entry_spreads_ : array of the shape of one sample
    Each entry's root mean square in the training matrices, centred if `standardize`."""

TUNED = """
best_params_ : dict
    The chosen `rank`, `support` and `series`, and the leading fit's `ridge`; also its
    `penalty_weight` under a penalty, its `loss` if `losses` were given, and any `kernel` with its
    `bandwidth`.
cv_results_ : dict
    Columns for a DataFrame, with a row for each candidate: its parameters and `scaling`, whether
    its `stage` was the "screen" or a real "fit", and its error in each fold with their mean and
    standard error. The error is absolute for the mean, squared on [-1, 1] for classes, and
    otherwise the target's own: for a distribution, the continuous ranked probability score.
best_index_ : int
    The leading row of `cv_results_`."""

TIES = """
ties_ : array of shape (ties, 3)
    For a quantile, each value that y repeats, after the ends of the interval that rounds to it."""

CLASSES = """
classes_ : array
    The labels, sorted. Of two, the first is the response -1 and the second +1."""
