"""The flags that say how to read a study, from `fit` through to `predict`."""

from pathlib import Path

import numpy as np
import pandas as pd

FAST = "--rank 1 --support none --ridge 0.01 --resolution 4 --solver auto --no-score"


def test_a_tensor_a_subject_from_a_pattern(command):
    X = np.random.default_rng(0).normal(size=(60, 2, 3, 4))
    for k, tensor in enumerate(X):
        Path(f"sub-{k}").mkdir()
        np.save(f"sub-{k}/power.npy", tensor)
    y = X[:, 0, 1, 2]
    scores = np.r_[-9999, -999, y[2:]]
    pd.DataFrame({"participant_id": range(60), "y": scores})[::-1].to_csv("t.csv", index=False)
    line = f"fit 'sub-*/power.npy' t.csv --response y {FAST}"
    assert "it is an input" in command(f"{line} -o sub-3/power.npy", fails=True)
    assert "58 of 2 x 3 x 4" in command(f"{line} --missing -9999,-999 --drop-incomplete -o m")

    np.save("last.npy", np.moveaxis(X, 0, 3))
    Path("ids.txt").write_text("\n".join(f"p{k}" for k in range(60)))
    command("predict m last.npy --id-file ids.txt -o out.csv")
    predicted = pd.read_csv("out.csv")
    assert predicted.id[7] == "p7"
    assert np.corrcoef(predicted.prediction, y)[0, 1] > 0.8
