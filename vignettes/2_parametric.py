# %% [markdown]
# # Parametric intervals: the neonates
#
# Section 4 of Efron and Narasimhan (2020) asks how respiratory distress, `resp`, bears on death
# among 812 newborns. The data are published in the R package bcaboot; this script reads
# `neonates.csv` from the folder `PYBCA_DATA`.
#
# ## Logistic regression
#
# The paper's estimate needs two things that it doesn't mention: an intercept, and a weight of 4 on
# each observed death. New responses are drawn from that fit, and the weights stay with their rows.

# %%
import matplotlib.pyplot as plt
import numpy as np
from common import compare, paper_data, size
from sklearn.linear_model import LogisticRegressionCV

import pybca

neonates = paper_data("neonates")
weighted = neonates.assign(weight=1 + 3 * neonates["y"])
resp = pybca.selector("glm", family="logistic", response="y", weights="weight", coef="resp")
replicates = pybca.replicate(weighted, 2000, resp, family="logistic", rng=1)
mle = pybca.bcapar(replicates)
print(mle)

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
mle.plot(left, kind="histogram")
mle.plot(right)

# %% [markdown]
# ## The hybrid method
#
# `bcapar` needs the sufficient statistics for a. Without them, `bcajack` takes the same replicates
# and finds a by the jackknife. Here a is small either way, and the limits hardly move.

# %%
hybrid = pybca.bcajack(weighted, replicates, resp)
unweighted = pybca.selector("glm", family="logistic", coef="resp")
plain = pybca.bcapar(pybca.replicate(neonates, 2000, unweighted, family="logistic", rng=1))
est = mle.stats.loc["est"]
compare(
    {
        "estimate, sd": ("0.943, 0.155", est[["theta", "sd"]]),
        "z0, its internal error": ("-0.215, 0.024", mle.stats["z0"]),
        "a, its internal error": ("-0.019", mle.stats["a"]),
        "95% limits": ("", mle.interval()),
        "hybrid: a": ("nearly 0", hybrid.stats.loc["est", "a"]),
        "hybrid: 95% limits": ("", hybrid.interval()),
        "without weights: estimate, sd": ("", plain.stats.loc["est", ["theta", "sd"]]),
    }
)

# %% [markdown]
# ## A penalised fit
#
# The paper refits by glmnet, with the penalty chosen by cross-validation. Any scikit-learn
# estimator can take its place, and is tuned anew on each resample. This one is a lasso with no
# weights, on its own grid and folds, so expect the paper's pattern and not its digits.

# %%
lasso = LogisticRegressionCV(
    Cs=np.geomspace(0.03, 3, 9), cv=5, scoring="neg_log_loss", solver="liblinear", l1_ratios=[1]
)
if lasso.penalty == "l2":  # before scikit-learn 1.8, l1_ratios did not choose the penalty
    lasso.set_params(penalty="l1", l1_ratios=None)
tuned = pybca.selector("estimator", estimator=lasso, coef="resp")
replicates = pybca.replicate(neonates, size(2000, 60), tuned, family="logistic", rng=1)
penalised = pybca.bcapar(replicates)
est = penalised.stats.loc["est"]
lengths = [np.diff(result.interval(0.9))[0] for result in (penalised, plain)]
compare(
    {
        "estimate, sd": ("0.862, 0.127", est[["theta", "sd"]]),
        "share of replicates below it": ("0.66", np.mean(replicates.tt < replicates.t0)),
        "z0": ("0.411", est["z0"]),
        "90% limits": ("", penalised.interval(0.9)),
        "90% limits without penalty or weights": ("", plain.interval(0.9)),
        "ratio of their lengths": ("about 0.9", lengths[0] / lengths[1]),
    }
)

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained", sharey=True)
penalised.plot(left, ylab="resp, penalised")
plain.plot(right, ylab="resp, by maximum likelihood")

# %% [markdown]
# Shrinkage biases the estimate downward, so z0 is positive and the BCa limits move up from the
# standard ones. For maximum likelihood they move down, and the two intervals end up close.
