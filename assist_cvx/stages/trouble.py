"""What every estimator says of a solve that did not go as it should."""

from collections.abc import Iterator

from assist_cvx.solvers.choice import NATIVE
from assist_cvx.stages.solve import Record


def troubles(
    history: list[Record],
    notes: list[str],
    subject: str = "ADMM",
    remedy: str = "let rho grow faster",
) -> Iterator[str]:
    """That CVXPY finishes a slow native step now and then is by design, so it is only recorded."""
    if notes := [note for note in notes if not note.startswith(NATIVE)]:
        yield (
            f"Another solver took {len(notes)} primal step(s), first because of {notes[0]}. "
            "See fallbacks_."
        )
    if stopped := sum(entry["status"] == "max_iter" for entry in history):
        yield f"{subject} reached max_iter at {stopped} level(s). Raise max_iter, or {remedy}."
