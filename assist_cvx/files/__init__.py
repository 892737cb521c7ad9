"""Read researchers' files into arrays. The model file's `save` and `load` are in `assist_cvx`."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from assist_cvx.files.study.dataset import Dataset, read_dataset

__all__ = ["Dataset", "read_dataset"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that writing a file does not wait for pandas.
    if name in __all__:
        from assist_cvx.files.study import dataset

        return getattr(dataset, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
