"""The paper's structural connectomes and visuospatial scores."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from assist_cvx.problems.download import fetch, fetch_r
from assist_cvx.problems.prediction import subjects_first


@dataclass(frozen=True, eq=False, repr=False)
class Brain:
    """Binary brain networks of 212 subjects, on 68 regions.

    Attributes
    ----------
    X : ndarray of shape (212, 68, 68)
        Symmetric matrices of zeros and ones.
    y : ndarray of shape (212,)
        +1 for a high score on the visuospatial test (VSPLOT) and -1 for a low one. Subjects are
        sorted by score, so shuffle before splitting.
    covariates : ndarray of shape (212, 3)
        Indicators of gender and age band, named by ``covariate_names``.
    covariate_names : list of str
    nodes : list of str
        The authors' names for the nodes, by which the paper lists its edges. Most of them name
        the wrong region, so read anatomy from ``regions``.
    coordinates : ndarray of shape (68, 3)
        The regions' positions, in millimetres.
    ids : list of str
        The subjects' ids.
    """

    X: np.ndarray
    y: np.ndarray
    covariates: np.ndarray
    covariate_names: list[str]
    nodes: list[str]
    coordinates: np.ndarray
    ids: list[str]

    @property
    def regions(self) -> list[str]:
        """The region of the Desikan atlas in which each node lies."""
        return [
            region
            for side in ("lh-", "rh-")
            for region in [*(name for name in self.nodes if name.startswith(side)), f"{side}insula"]
            if region != f"{side}corpuscallosum"
        ]

    def __repr__(self) -> str:
        return f"Brain(X: {self.X.shape}, covariates: {self.covariate_names})"


def load_brain() -> Brain:
    """Load the brain data from the folder ``ASSIST_CVX_DATA``, or else download them.

    The data were prepared by Lee, Li, Zhang and Wang (arXiv:2105.01783) from the WU-Minn Human
    Connectome Project, whose open-access data use terms apply. Credit both. The authors'
    repository states no licence.

    The authors' names, in ``nodes``, include the corpus callosum, which is not among the atlas's 68
    regions, and lack the insula. From the fourth node of each hemisphere on, a node therefore lies
    in the region that the next name denotes: their "precuneus" is in the frontal lobe. Label the
    nodes with ``regions``, which agrees with the coordinates.

    Raises
    ------
    DataUnavailableError
        If a file cannot be had.
    """
    variables = fetch_r("bbnet68_spatial_orientation.RData")
    networks = variables["A"]
    nodes = [str(name).strip('"') for name in networks[networks.dims[0]].values]
    ids = [str(subject) for subject in networks[networks.dims[2]].values]

    # The table also holds the raw score. It determines the label, so it is not read.
    subjects = pd.read_csv(
        fetch("bbnet68_VSPLOT.txt"), sep=r"\s+", usecols=["Subject", "Gender", "Age"], dtype=str
    )
    covariates = pd.get_dummies(subjects.set_index("Subject").loc[ids], drop_first=True)

    regions = pd.read_csv(
        fetch("ROI_68_lobe_node_renamed.txt"),
        sep=r"\s+",
        names=["x", "y", "z", "lobe", "degree", "name"],
        index_col="name",
    )
    regions.index = regions.index.str.replace(r"^([lr])-", r"\1h-", regex=True)

    return Brain(
        X=subjects_first(networks),
        y=np.where(np.asarray(variables["VSPLOT"]) == "high", 1, -1),
        covariates=covariates.to_numpy(dtype=float),
        covariate_names=list(covariates.columns),
        nodes=nodes,
        coordinates=regions.loc[nodes, ["x", "y", "z"]].to_numpy(),
        ids=ids,
    )
