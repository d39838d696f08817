# %% [markdown]
# # The variance of a bagged prediction
#
# A *bagged* prediction is the average of the predictions from many resamples of the data. Jiangtao
# Duan's thesis, "Bootstrap-based variance estimators for a bagging predictor", asks for its
# standard error, or sd. It predicts a university's graduation rate from 93 others, after selecting
# among 19 predictors.
#
# The data are from Mangold, Bean and Adams (2003), as distributed by Boos and Stefanski. This
# script reads `ncaa.csv` from the folder that `PYBCA_DATA` names.
#
# ## Graduation rates
#
# Two of the thesis's methods make new responses by adding resampled residuals to a fit. VoD, the
# variance of a difference, does so once for each resample's own fit. BaB, the bootstrap after
# bootstrap, does so 30 times and bags each anew. pybca's default, the delta method, needs no
# further fits.
#
# The thesis uses B = 300 resamples, at which these sds have Monte Carlo errors of 5% to 15%, so a
# second column takes B = 10,000.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
from common import compare, paper_data, size
from sklearn.ensemble import RandomForestRegressor

import pybca

universities = paper_data("ncaa")
others, held_out = universities.drop(index=46), universities.iloc[[46], :-1]
thesis = {"fast_fsr": (60.4, 62.1, 2.33, 1.76, ""), "adaptive_lasso": (61.5, 62.1, 2.52, 1.92, "")}


def figures(name, B, B1):
    selector = pybca.selector(name, at=held_out)
    vod = pybca.bagsd(others, B, selector, sd_method="vod", rng=1)
    bab = pybca.bagsd(others, B, selector, sd_method="bab", B1=B1, rng=1)
    return vod.estimate, vod.smoothed, vod.sd, bab.sd, pybca.bagsd(vod.replicates).sd


rows = {}
for name, published in thesis.items():
    columns = zip(
        published,
        figures(name, 300, 30),
        figures(name, size(10_000, 500), size(1000, 30)),
        strict=True,
    )
    labels = ("prediction", "bagged", "VoD sd", "BaB sd", "delta sd")
    rows |= {f"{name}: {label}": values for label, values in zip(labels, columns, strict=True)}
compare(rows, digits=2, header=("figure", "thesis", "B = 300", "B = 10,000"))

# %% [markdown]
# The resamples' predictions spread more widely than their average does. That average is the
# bagged prediction, and the interval below is for it.
# [Which standard error?](../docs/which-standard-error.md) compares the methods by simulation.

# %%
fsr = pybca.bagsd(others, 4000, pybca.selector("fast_fsr", at=held_out), sd_method="vod", rng=1)
_, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
fsr.plot(left, xlab="predicted graduation rate")
fsr.plot(right, kind="models")

# %% [markdown]
# ## Random forests
#
# A forest is a bagged predictor whose fits to the resamples, the trees, are already there.
# `from_ensemble` reads their predictions and how often each tree saw each row, and nothing is
# refitted. On simulated data the true sd is known: it is the spread of the forest's predictions
# over new training sets.

# %%
rng = np.random.default_rng(0)
X_new = np.full((25, 3), 0.5)
X_new[:, 0] = np.linspace(0.05, 0.95, 25)


def new_forest(trees):
    X = rng.random((200, 3))
    y = 2 * np.sin(2 * np.pi * X[:, 0]) + X[:, 1] + rng.normal(size=200)
    seed = int(rng.integers(2**31))
    return RandomForestRegressor(trees, min_samples_leaf=5, random_state=seed).fit(X, y)


with warnings.catch_warnings():
    # A few of the 1500 predictions would need more trees, and each would say so.
    warnings.simplefilter("ignore", pybca.BootstrapWarning)
    fitted = (new_forest(size(1000, 100)) for _ in range(size(60, 3)))
    forests = [pybca.bagsd(pybca.from_ensemble(each, X_new)) for each in fitted]
true_sd = np.std([forest.smoothed for forest in forests], axis=0, ddof=1)
mean = {
    name: np.mean([f.table[name] for f in forests], axis=0) for name in ("sd", "sd_raw", "sdboot")
}
compare(
    {name: (np.mean(sd / true_sd),) for name, sd in mean.items()},
    2,
    ("estimate", "over the true sd"),
)

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
forests[0].plot(left, x=X_new[:, 0], xlab="first predictor", ylab="one forest's prediction")
right.plot(X_new[:, 0], true_sd, "k.-", label="true sd")
for (name, sd), colour in zip(mean.items(), ("#0072B2", "#009E73", "#D55E00"), strict=True):
    right.plot(X_new[:, 0], sd, "--", color=colour, label=f"mean {name}")
right.set(xlabel="first predictor", ylabel="sd of the prediction", ylim=(0, None))
right.legend(ncols=2)

# %% [markdown]
# `sdboot`, the spread of single trees, is not the error of the forest. `sd_raw`, the plain delta
# method, is inflated by the finite number of trees, and `sd` corrects for that. What remains is too
# low here, since the delta method measures only the part of the variance that is linear in the
# rows' weights.
