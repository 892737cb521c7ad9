"""Read researchers' files into arrays. The model file's `save` and `load` are in `assist_cvx`."""

from assist_cvx.files.study.dataset import Dataset, read_dataset

__all__ = ["Dataset", "read_dataset"]
