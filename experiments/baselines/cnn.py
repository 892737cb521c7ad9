"""The paper's convolutional network, in PyTorch."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from types import ModuleType
from typing import Any

import numpy as np
from sklearn.model_selection import train_test_split

from assist_cvx.experiments.baselines.base import Classifier, Groups, log_loss
from assist_cvx.extras import needing
from assist_cvx.tuning.splits import splitter

FILTERS, KERNEL, POOL, HIDDEN = 64, 3, 5, 100
BATCH, LEARNING_RATE, PATIENCE = 32, 3e-4, 4


class CNN(Classifier):
    """64 filters of 3 x 3, 5 x 5 max pooling, 100 dense units and a sigmoid, trained by Adam.

    The matrices are standardised by one mean and one deviation. Covariates join the dense units
    at the last layer. Needs the ``cnn`` extra.

    Parameters
    ----------
    epochs : int or None
        Passes over the data. With None, a first run holds out a fifth of the samples to find the
        number with the lowest log loss, and a second run makes that many over all samples.
    max_epochs : int
        The most passes tried when ``epochs`` is None.
    refit : bool
        If False, the network never trains on the held-out fifth. The paper's authors ran
        ``CNN(10, refit=False)``.
    random_state : int or None
        Seed of the initial weights, the batches and the held-out samples.

    Attributes
    ----------
    epochs_ : int
        The passes that the network made.
    """

    def __init__(
        self,
        epochs: int | None = None,
        *,
        max_epochs: int = 30,
        refit: bool = True,
        random_state: int | None = None,
    ):
        self.epochs = epochs
        self.max_epochs = max_epochs
        self.refit = refit
        self.random_state = random_state

    def _fit(self, X: np.ndarray, y: np.ndarray, covariates: np.ndarray, groups: Groups) -> None:
        if X.ndim != 3 or min(X.shape[1:]) < KERNEL + POOL - 1:
            raise ValueError(f"The CNN needs matrices of at least 7 x 7, not {X.shape[1:]}.")
        if self.max_epochs < 1 or (self.epochs is not None and self.epochs < 1):
            raise ValueError("The CNN needs at least one epoch.")
        with _one_thread():
            self.epochs_ = self.epochs or self._best_epochs(X, y, covariates, groups)
            if not self.refit:
                kept, _ = self._hold_out(y, groups)
                X, y, covariates = X[kept], y[kept], covariates[kept]
            self.network_ = _Network(X, covariates, np.random.default_rng(self.random_state))
            for _ in islice(self.network_.train(X, y, covariates), self.epochs_):
                pass

    def _hold_out(self, y: np.ndarray, groups: Groups) -> Sequence[np.ndarray]:
        """The rows of four fifths of the samples, and those of the rest."""
        seed = self.random_state
        if groups is None:
            return train_test_split(np.arange(len(y)), test_size=0.2, stratify=y, random_state=seed)
        return next(splitter(5, True, True, seed).split(y, y, groups))

    def _best_epochs(
        self, X: np.ndarray, y: np.ndarray, covariates: np.ndarray, groups: Groups
    ) -> int:
        kept, held = self._hold_out(y, groups)
        X_held, y_held, covariates_held = X[held], y[held], covariates[held]
        X, y, covariates = X[kept], y[kept], covariates[kept]
        network = _Network(X, covariates, np.random.default_rng(self.random_state))
        errors = []
        for _ in islice(network.train(X, y, covariates), self.max_epochs):
            errors.append(log_loss(network.predict(X_held, covariates_held), y_held).mean())
            if len(errors) - np.argmin(errors) > PATIENCE:
                break
        return int(np.argmin(errors)) + 1

    def _score(self, X: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        with _one_thread():
            return self.network_.predict(X, covariates)


def _torch() -> ModuleType:
    with needing("torch", "the CNN"):
        import torch
    return torch


@contextmanager
def _one_thread() -> Iterator[None]:
    """Keep the order of sums, and so the results, independent of the number of cores."""
    torch = _torch()
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


class _Network:
    def __init__(self, X: np.ndarray, covariates: np.ndarray, rng: np.random.Generator):
        torch = _torch()
        self.rng = rng
        self.mean, self.scale = X.mean(), X.std()
        self.covariate_mean = covariates.mean(axis=0)
        self.covariate_scale = np.where(np.ptp(covariates, axis=0) > 0, covariates.std(axis=0), 1)

        # Each layer's weights and biases start as in Keras: Glorot uniform, and zero.
        pooled = FILTERS * int(np.prod((np.array(X.shape[1:]) - KERNEL + 1) // POOL))
        last = HIDDEN + covariates.shape[1]
        self.weights = []
        for shape in [(FILTERS, 1, KERNEL, KERNEL), (HIDDEN, pooled), (1, last)]:
            bound = np.sqrt(6 / ((shape[0] + shape[1]) * np.prod(shape[2:])))
            for values in (rng.uniform(-bound, bound, shape), np.zeros(shape[0])):
                self.weights.append(torch.tensor(values, dtype=torch.float32, requires_grad=True))

        # The pooled maps are all positive, so Adam's first steps would move every dense weight
        # the same way and silence the units. Subtracting a constant only redefines their biases.
        with torch.no_grad():
            self.offset = self._pooled(X[rng.permutation(len(X))[:BATCH]]).mean(dim=(0, 1, 2))

    def _pooled(self, X: np.ndarray) -> Any:
        torch = _torch()
        layers = torch.nn.functional
        images = torch.tensor((X[:, None] - self.mean) / self.scale, dtype=torch.float32)
        filters = self.weights[0].to(memory_format=torch.channels_last)
        # Pooling commutes with the bias and the ReLU, and leaves them a 25th of the work. A few
        # images at a time keep the unpooled maps in the cache.
        maps = [layers.max_pool2d(layers.conv2d(few, filters), POOL) for few in images.split(4)]
        return (torch.cat(maps).permute(0, 2, 3, 1) + self.weights[1]).relu()

    def _forward(self, X: np.ndarray, covariates: np.ndarray) -> Any:
        torch = _torch()
        linear = torch.nn.functional.linear
        hidden = linear((self._pooled(X) - self.offset).flatten(1), *self.weights[2:4]).relu()
        extra = hidden.new_tensor((covariates - self.covariate_mean) / self.covariate_scale)
        return linear(torch.cat([hidden, extra], dim=1), *self.weights[4:])[:, 0]

    def train(self, X: np.ndarray, y: np.ndarray, covariates: np.ndarray) -> Iterator[None]:
        """Train without end, pausing after each pass over the data."""
        torch = _torch()
        loss = torch.nn.functional.binary_cross_entropy_with_logits
        optimiser = torch.optim.Adam(self.weights, lr=LEARNING_RATE, foreach=True)
        while True:
            for batch in _batches(self.rng.permutation(len(y))):
                scores = self._forward(X[batch], covariates[batch])
                loss(scores, scores.new_tensor(y[batch])).backward()
                optimiser.step()
                optimiser.zero_grad()
            yield

    def predict(self, X: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        with _torch().no_grad():
            scores = [self._forward(X[b], covariates[b]) for b in _batches(np.arange(len(X)))]
        return np.concatenate([batch.numpy() for batch in scores], dtype=float)


def _batches(rows: np.ndarray) -> list[np.ndarray]:
    return np.array_split(rows, -(-len(rows) // BATCH))
