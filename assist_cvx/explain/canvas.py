"""What the plots share: their axes, a panel for each class, and text that stays text."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

from matplotlib.axes import Axes

from assist_cvx.explain.edges import several_classes

P = ParamSpec("P")


def literal(text: object) -> str:
    """Escape text, so that matplotlib neither typesets it nor drops it from a legend."""
    escaped = str(text).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + escaped if escaped.startswith("_") else escaped


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.4)) -> Axes:
    """The given axes, or those of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # only now, so that drawing on given axes needs no back end

    return plt.subplots(figsize=size, layout="constrained")[1]


def note(ax: Axes, text: str) -> Axes:
    """Say why there is nothing to draw."""
    ax.text(0.5, 0.5, text, ha="center", va="center", color="0.4", transform=ax.transAxes)
    return ax


def by_class(
    size: tuple[float, float], columns: int
) -> Callable[[Callable[P, Axes]], Callable[P, Axes]]:
    """Draw a panel of about `size` for each of several classes, unless `of_class` names one."""

    def decorate(draw: Callable[P, Axes]) -> Callable[P, Axes]:
        @wraps(draw)
        def panels(*args: P.args, **kwargs: P.kwargs) -> Axes:
            classes = several_classes(args[0] if args else kwargs.get("model"))
            if not classes or kwargs.get("of_class") is not None:
                return draw(*args, **kwargs)
            across = min(columns, len(classes))
            down = -(-len(classes) // across)
            given: Any = kwargs.get("ax")
            frame = axes(given, (size[0] * across, size[1] * down))
            if (place := frame.get_subplotspec()) is None:
                raise ValueError("These axes cannot be divided into panels. Give of_class.")
            frame.set_axis_off()
            grid = place.subgridspec(down, across)
            for k, label in enumerate(classes):
                kwargs.update(of_class=label, ax=frame.figure.add_subplot(grid[k]))
                draw(*args, **kwargs).set_title(literal(label))
            return frame

        return panels

    return decorate
