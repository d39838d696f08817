# %% [markdown]
# # Accuracy after model selection: cholesterol
#
# This follows sections 2 to 4 of Efron (2014), "Estimation and accuracy after model selection",
# *Journal of the American Statistical Association*. For 164 men, the fall in cholesterol is
# regressed on how much of a drug they took. The polynomial's degree is chosen by Mallows' Cp, which
# adds a penalty for each coefficient to the residual sum of squares.
#
# The data are published with Efron and Hastie's *Computer Age Statistical Inference*. This script
# reads `cholesterol.csv` from the folder that `PYBCA_DATA` names.
#
# ## The choice is unstable
#
# Cp chooses the cubic, but only a third of the resamples do. `bagsd` averages the fits to all the
# resamples, which is called *bagging*, and gives the standard error of that *smoothed* curve.

# %%
import matplotlib.pyplot as plt
import numpy as np
import statsmodels.api as sm
from common import compare, paper_data, size

import pybca

men = paper_data("cholesterol").set_axis(["compliance", "decrease"], axis=1)
by_cp = pybca.selector("polynomial", degrees=range(1, 7), criterion="cp", sigma=22)
curve = pybca.bagsd(men, 4000, by_cp, rng=1)

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained", width_ratios=[2, 1])
left.plot(men["compliance"], men["decrease"], ".", color="grey", markersize=4)
left.plot(men["compliance"], curve.estimate, "--", color="#D55E00", label="the chosen cubic")
curve.band(0.95).plot(left, x=men["compliance"]).set_ylabel("cholesterol decrease")
curve.plot(right, kind="models", ylab="degree")

# %% [markdown]
# The warning is about the ends of the curve, and is taken up below. Averaging smooths the jumps
# between degrees. So the smoothed fit's standard error, `sd_raw` by the paper's formula, is smaller
# than that of the chosen fit, `sdboot`. It is still larger than the naive one, which takes the
# cubic as given, but **the paper's median ratio of 1.52 does not replicate.**
#
# `cv` is the Monte Carlo error of the smoothed fit's standard error, as a share of it.

# %%
table = curve.table
cubic = sm.OLS(men["decrease"], np.vander(men["compliance"], 4)).fit()
naive = cubic.get_prediction().se_mean
compare(
    {
        "Cp − 80,000": (
            "1132, 1412, 667, 1591, 1811, 2758",
            [round(cp) - 80_000 for cp in by_cp.fit(men).candidates["cp"]],
        ),
        "% selected": ("19, 12, 34, 8, 21, 6", [round(100 * s) for s in curve.models["share"]]),
        "median sd_raw / sdboot": ("0.91", np.median(table["sd_raw"] / table["sdboot"])),
        "median sd_raw / naive sd": ("1.52", np.median(table["sd_raw"] / naive)),
        "median cv": ("about 0.02", table["cv"].median()),
    },
    digits=2,
)

# %% [markdown]
# pybca's `cv` is smaller than the paper's because it belongs to `sd`, pybca's own estimate of that
# standard error. `sd` regresses the resamples' fits on how often each resample holds each man,
# which has less Monte Carlo error than the covariances behind `sd_raw`.
#
# ## Subject 1
#
# The first man has the lowest compliance. A few resamples lack him, and a polynomial of degree 6
# then extrapolates wildly. With `clip=True`, a resample predicts no further out than its own data,
# and the figures of the paper's Tables 2 and 3 appear.

# %%
options = {"sigma": 22, "at": men["compliance"][:1].to_numpy()}
raw, clipped = (
    pybca.bagsd(men, 4000, pybca.selector("polynomial", clip=clip, **options), rng=1)
    for clip in (False, True)
)
figures = {
    "estimate": ("2.71", lambda r: r.estimate),
    "smoothed": ("-2.65", lambda r: r.smoothed),
    "sdboot": ("8.02", lambda r: r.table["sdboot"]),
    "sd_raw": ("5.43", lambda r: r.table["sd_raw"]),
    "unsmoothed interval": ("-13.0, 18.4", lambda r: r.interval(method="unsmoothed")),
    "percentile interval": ("-17.8, 13.5", lambda r: r.interval(method="percentile")),
    "smoothed interval": ("-13.3, 8.0", lambda r: r.interval(method="standard")),
    "mean by degree": ("-13.7, -3.7, 4.7, -1.3, -3.8, -3.6", lambda r: r.by_model["mean"]),
    "sd by degree": ("3.6, 3.5, 5.4, 5.3, 4.5, 5.0", lambda r: r.by_model["sd"]),
}
rows = {name: (paper, of(clipped), of(raw)) for name, (paper, of) in figures.items()}
compare(rows, digits=1, header=("figure", "paper", "clipped", "not clipped"))
clipped.plot(xlab="replicates of the fit for subject 1, clipped")

# %% [markdown]
# ## A check by simulation
#
# In the paper's section 4, the responses are normal around the fit of degree 6, with a known sd
# that is a cubic in compliance. It draws 100 data sets, and bags each over 1000 more: a second
# level of bootstrap. That gives two estimates of the smoothed fit's standard error. One is the
# spread of the 100 smoothed values. The other, which is steadier, is the mean of the 100 standard
# errors from the formula used above, the *delta method*. The paper's selection is best matched by a
# Cp that is weighted by the known sds.

# %%
c = men["compliance"].to_numpy()
sigma = 23.7 + 5.49 * c - 2.25 * c**2 - 1.03 * c**3
subjects = c[np.linspace(0, len(c) - 1, 11).round().astype(int)]
weighted_cp = pybca.selector("polynomial", sigma=sigma, at=subjects)
family = pybca.family("normal", sigma=sigma)
second = pybca.bagsd(
    men,
    4000,
    weighted_cp,
    family=family,
    sd_method="second_level",
    B1=size(100, 20),
    B2=1000,
    rng=1,
)
delta = pybca.bagsd(second.replicates)
compare(
    {
        "subject 1: spread of the smoothed values": ("5.45 ± 0.35", second.sd_empirical[0]),
        "subject 1: mean of the delta-method sds": ("5.84 ± 0.03", second.sd[0]),
        "subject 1: delta method, one level": ("", delta.sd[0]),
    },
    digits=2,
)

_, ax = plt.subplots(layout="constrained")
ax.plot(subjects, second.sd_empirical, "k.-", label="spread of the smoothed values")
ax.plot(subjects, second.sd, ".--", color="#0072B2", label="mean of the delta-method sds")
ax.plot(subjects, delta.sd, ".:", color="#D55E00", label="delta method, one level")
ax.set(xlabel="compliance", ylabel="sd of the smoothed fit", ylim=(0, None))
ax.legend()
