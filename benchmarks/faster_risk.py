"""FasterRisk on one fold, for screening.py. It pins an older numpy, so it runs in an environment of its own.

It gets six signals with weights of up to 9, as our learner does, from CUTS thresholds a feature.
The classes are evened by repeating the smaller one.
"""

import sys
import time

import numpy as np
from fasterrisk.fasterrisk import RiskScoreClassifier, RiskScoreOptimizer

path, cuts = sys.argv[1], int(sys.argv[2])
with np.load(path) as fold:
    X, y, new = fold["X"], fold["y"], fold["new"]
start = time.perf_counter()
levels = [np.unique(np.quantile(x, np.arange(1, cuts + 1) / (cuts + 1))) for x in X.T]
z, z_new = (
    np.hstack([x[:, None] <= own for x, own in zip(rows.T, levels, strict=True)]).astype(float)
    for rows in (X, new)
)
varies, most = z.std(axis=0) > 0, max(y.sum(), (~y).sum())
even = np.concatenate([np.resize(np.flatnonzero(k), most) for k in (y, ~y)])
search = RiskScoreOptimizer(z[even][:, varies], np.where(y, 1.0, -1.0)[even], 6, lb=-9, ub=9)
search.optimize()
said = RiskScoreClassifier(*search.get_models(0)).predict(z_new[:, varies]) > 0
np.savez(path, said=said, seconds=time.perf_counter() - start)
