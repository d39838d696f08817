# %% [markdown]
# # Parametric intervals: the neonates
#
# Section 4 of Efron and Narasimhan (2020) asks how respiratory distress, `resp`, bears on death
# among 812 newborns. Its bootstrap is *parametric*: it draws new outcomes from a fitted model, and
# does not resample the babies. [The first vignette](1_automatic_bca.md) explains BCa limits, their
# constants z0 and a, and internal errors.
#
# The data are published in the R package bcaboot. This script reads `neonates.csv` from the folder
# that `PYBCA_DATA` names.
#
# ## Logistic regression
#
# The paper's estimate needs two things that it doesn't mention: an intercept, and a weight of 4 on
# each observed death. New responses are drawn from that fit, and the weights stay with their rows.

# %%
import matplotlib.pyplot as plt
import numpy as np
from common import compare, paper_data, size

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
# `bcapar` finds a from each drawn data set's *sufficient statistics*, the sums through which it
# determines the fit. Without them, `bcajack` takes the same replicates and finds a by the
# jackknife, which leaves out each baby in turn. Here a is small either way, and the limits hardly
# move.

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
# The paper refits by the lasso of R's glmnet, with the penalty chosen by ten-fold cross-validation.
# The built-in lasso does the same, anew on each resample. The estimate depends a little on the
# folds: over 12 sets of them, R's `cv.glmnet` gives 0.845 to 0.883.
#
# The paper doesn't say what the new responses are drawn from. Its z0 appears when they come from
# the lasso's own fit, whose coefficient is the estimate. `family="logistic"` would draw from the
# unpenalised fit, so here the responses are drawn by hand, and refitted as one batch. `bcapar` then
# takes the estimate `t0`, the replicates `tt` and the sufficient statistics `bb`.

# %%
options = {"family": "logistic", "criterion": "cv", "standardize": True, "weights": "weight"}
risks = pybca.selector("lasso", **options).fit(weighted)(weighted).value.to_numpy()
draws = np.random.default_rng(1).random((size(2000, 60), len(risks))) < risks

lasso = pybca.selector("lasso", coef="resp", **options).fit(weighted)
t0, tt = lasso(weighted).value, lasso.from_responses(draws).value
bb = (draws * weighted["weight"].to_numpy()) @ neonates.assign(y=1).to_numpy()  # 1: the intercept
penalised = pybca.bcapar(t0, tt, bb)
est = penalised.stats.loc["est"]
lengths = [np.diff(result.interval(0.9))[0] for result in (penalised, mle)]
compare(
    {
        "estimate, sd": ("0.862, 0.127", est[["theta", "sd"]]),
        "share of replicates below it": ("0.66", np.mean(tt < t0)),
        "z0": ("0.411", est["z0"]),
        "90% limits": ("", penalised.interval(0.9)),
        "90% limits without penalty": ("", mle.interval(0.9)),
        "ratio of their lengths": ("about 0.9", lengths[0] / lengths[1]),
    }
)

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained", sharey=True)
penalised.plot(left, ylab="resp, penalised")
mle.plot(right, ylab="resp, by maximum likelihood")

# %% [markdown]
# Shrinkage biases the estimate downward, so z0 is positive and the BCa limits move up from the
# standard ones. For maximum likelihood they move down, and the two intervals end up close. The
# standard deviation is a little larger than the paper's.
