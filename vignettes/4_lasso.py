# %% [markdown]
# # The lasso: supernovas
#
# This follows sections 5 and 6 of Efron (2014), "Estimation and accuracy after model selection".
# The magnitudes of 39 supernovas are predicted from 10 spectral energies, by the lasso at the
# penalty with the best adjusted R². The errors are taken as normal with sd 1.
#
# The data are published with Efron and Hastie's *Computer Age Statistical Inference*. This script
# reads `supernova.csv` from the folder that `PYBCA_DATA` names.
#
# ## Smoothing
#
# `bagsd` draws new magnitudes from a normal model, refits the lasso to each set, and averages the
# fits into a *smoothed* estimate. The model is the full least-squares fit, since drawing from the
# lasso's would shrink twice. Below, `sd_raw` is the smoothed estimate's standard error by the
# paper's formula, the *delta method*, and `sdboot` is that of the lasso's own estimate.

# %%
import matplotlib.pyplot as plt
import numpy as np
from common import compare, paper_data, size

import pybca

stars = paper_data("supernova")
lasso = pybca.selector("lasso", criterion="efron_r2", intercept=False)
normal = pybca.family("normal", sigma=1, intercept=False)
bagged = pybca.bagsd(stars, 4000, lasso, family=normal, rng=1)

sizes = np.bincount([len(model) for model in bagged.replicates.models], minlength=11)[1:]
ratio = bagged.table["sd_raw"] / bagged.table["sdboot"]
compare(
    {
        "nonzero coefficients": (7, len(bagged.model)),
        "adjusted R²": ("0.735", lasso.fit(stars).candidates["efron_r2"].max()),
        "% with 1 … 10": ("0, 1, 8, 13, 16, 18, 18, 14, 9, 2", [round(n / 40) for n in sizes]),
        "sd_raw / sdboot: least, mean, greatest": (
            "0.87, 0.93, 0.98",
            ratio.agg(["min", "mean", "max"]),
        ),
    }
)

# %% [markdown]
# ## ABC limits
#
# The standard interval is the smoothed estimate ± 1.96 standard errors. *ABC* limits correct it for
# bias and skewness, and need no further draws. Their constants measure how the standard error
# changes with the true value (a), the bias on the normal scale (z0) and in the estimate's units
# (`bias`), and the estimate's curvature (cq). Here the limits move mostly through z0, as in the
# paper's Figure 7 and Table 7.

# %%
constants = bagged.abcstats
paper = {"a": "0.01", "z0": "0.13", "cq": "0.04", "bias": "0.06"}
rows = {f"sd of {name} over the 39": (paper[name], constants[name].std()) for name in paper}
compare(rows, digits=2)

_, ax = plt.subplots(figsize=(9, 4.2), layout="constrained")
number = np.arange(1, 40)
for method, style, colour in [("abc", "-", "black"), ("standard", "--", "#009E73")]:
    for limit, label in zip(bagged.interval(method=method), (method, None), strict=True):
        ax.plot(number, limit - bagged.smoothed, style, color=colour, label=label)
ax.plot(number, bagged.estimate - bagged.smoothed, "+", color="#D55E00", label="unsmoothed")
ax.set(xlabel="supernova", ylabel="95% limits, less the smoothed estimate", ylim=(None, 1.7))
ax.legend(ncols=3, loc="upper center")

# %% [markdown]
# ## The check by simulation
#
# Draw 500 new data sets from the model, and repeat the whole analysis on each. If the ABC limits
# are right, the level at which they reach the original smoothed estimate is uniform, as in the
# paper's Table 6.
#
# The spread of the 500 smoothed estimates also checks the delta method's standard error, which is a
# little low. The method `"reweighted"` imitates that second level of draws by reweighting the
# first.

# %%
model, rng = normal.fit(stars), np.random.default_rng(2)
levels, smoothed = [], []
for _ in range(size(500, 10)):
    again = pybca.bagsd(model.resample(rng), 1000, lasso, family=normal, rng=rng)
    levels.append(again.pvalue(bagged.smoothed, "greater", method="abc").iloc[4:35:5])
    smoothed.append(again.smoothed)
levels = np.ravel(levels)
reweighted = pybca.bagsd(bagged.replicates, sd_method="reweighted")
compare(
    {
        "mean and sd of the levels (uniform: 0.500, 0.289)": (
            "0.504, 0.284",
            (levels.mean(), levels.std()),
        ),
        "their 2.5%, 16%, 84% and 97.5% points": (
            "0.025, 0.175, 0.835, 0.975",
            np.quantile(levels, [0.025, 0.16, 0.84, 0.975]),
        ),
        "full second level / delta sd": ("1.075", np.mean(np.std(smoothed, 0, ddof=1) / bagged.sd)),
        "reweighted, c = 1/9 / delta sd": ("about 1", np.mean(reweighted.sd / bagged.sd)),
    }
)

_, ax = plt.subplots(layout="constrained")
ax.hist(levels, 20, range=(0, 1), density=True, color="#BFD9EA", edgecolor="white")
ax.axhline(1, color="black", linestyle="--")
ax.set(xlabel="level at which the ABC limit reaches the original estimate", ylabel="density")
