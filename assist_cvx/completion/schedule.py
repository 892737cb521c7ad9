"""The schedule of one level's ADMM: geometric growth, or the user's function."""

from assist_cvx.completion.settings import FixedSettings
from assist_cvx.method.admm import Schedule
from assist_cvx.stages.schedule import Asking


def level_schedule(method: FixedSettings, level: float, rho: float, growth: float) -> Schedule:
    """A user's schedule starts from `method.rho`, and takes the place of `rho` and `growth`."""
    if method.schedule is None:
        return Schedule(rho=rho, growth=growth, max_iter=method.max_iter, tol=method.tol)
    return Asking(
        rho=method.rho,
        max_iter=method.max_iter,
        given=method.schedule,
        records=lambda now: [now.record(0, level)],
    )
