# %% [markdown]
# # Automatic BCa intervals
#
# These are the examples of Efron and Narasimhan (2020), "The automatic construction of bootstrap
# confidence intervals", *Journal of Computational and Graphical Statistics*. The *standard* 95%
# interval is the estimate ± 1.96 standard errors. A *BCa* interval corrects it three times: for a
# distribution that is not normal, for bias, and for a standard error that changes with the true
# value. The last two corrections have the constants z0 and a, the *acceleration*.
#
# ## Diabetes
#
# How well do ten baseline measurements predict the progression of diabetes in 442 patients? The
# data ship with scikit-learn. The statistic is the adjusted R², and its value on each resample of
# the patients is a *replicate*. `RSeed` gives the very resamples that R draws after
# `set.seed(1234)`. [Coming from R](../docs/coming-from-r.md#reading-the-tables) explains
# the printed tables.

# %%
import matplotlib.pyplot as plt
import numpy as np
from common import compare, size
from scipy import stats
from sklearn.datasets import load_diabetes

import pybca

patients = load_diabetes(as_frame=True).frame
adjusted_r2 = pybca.selector("ols", target="adj_r2")
diabetes = pybca.bcajack(patients, 2000, adjusted_r2, rng=pybca.RSeed(1234))
print(diabetes)

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
diabetes.plot(left, ylab="adjusted R²")
diabetes.plot(right, kind="histogram", xlab="replicates of adjusted R²")

# %% [markdown]
# Most replicates exceed the estimate, so it is biased upward and the BCa limits move down. The
# paper used another seed, and its z0 is two internal errors from ours. An *internal error* is a
# Monte Carlo error: how far another seed would typically move a figure.
#
# Below, `sdboot` is the standard error from the replicates. `sdjack` is the one from the
# *jackknife*, which leaves out each patient in turn. `ustat` is the estimate less its bias, and
# `sdu` is the standard error of that.

# %%
est = diabetes.stats.loc["est"]
compare(
    {
        "estimate": ("0.507", diabetes.estimate),
        "95% limits": ("0.437, 0.560", diabetes.interval()),
        "68% limits": ("0.465, 0.529", diabetes.interval(0.68)),
        "sdboot, sdjack": ("0.032, 0.033", est[["sdboot", "sdjack"]]),
        "z0, a": ("-0.327, -0.007", est[["z0", "a"]]),
        "ustat, sdu": ("0.496, 0.038", diabetes.ustats[["ustat", "sdu"]]),
    }
)

# %% [markdown]
# ## Gamma
#
# Suppose that the estimate is 1, and has a gamma distribution with shape 10 and an unknown mean.
# The exact limits are then known. Here the replicates are drawn from that model, and each
# correction comes closer to the exact limits, as in the paper's Table 1. The percentile interval
# makes the first correction, and BC the first two.

# %%
family = pybca.family("gamma", shape=10)
gamma = pybca.bcapar(pybca.replicate([1.0], size(200_000, 4000), np.mean, family=family, rng=1))
compare(
    {
        "standard": ("0.38, 1.62", gamma.interval(method="standard")),
        "percentile": ("0.48, 1.71", gamma.interval(method="percentile")),
        "BC": ("0.52, 1.80", gamma.interval(method="bc")),
        "BCa": ("0.585, 2.086", gamma.interval()),
        "its internal errors": ("", gamma.lims.loc[[0.025, 0.975], "jacksd"]),
        "exact": ("0.585, 2.085", 10 / stats.gamma.ppf([0.975, 0.025], 10)),
    }
)

# %% [markdown]
# ## A ratio of variances
#
# Two variance estimates on 10 and 42 degrees of freedom are both 1. They are the model's
# *sufficient statistics*, which means that its fit depends on the data only through them. Given the
# statistic as a function of those, `bcapar` adds *ABC* limits, which approximate BCa's from the
# function's derivatives. This is the paper's Table 3.


# %%
def ratio(variances):
    return variances[0] / variances[1]


family = pybca.family("variance_ratio", df=(10, 42))
replicates = pybca.replicate([1.0, 1.0], 16_000, ratio, family=family, rng=1)
ratios = pybca.bcapar(replicates, func=ratio, cd=1)
lims = ratios.lims
exact = 1 / stats.f.ppf(1 - lims.index, 10, 42)
paper = [0.420, 0.483, 0.569, 0.650, 1.063, 1.843, 2.150, 2.658, 3.287]
columns = zip(exact, paper, lims["bca"], lims["jacksd"], lims["abc"], lims["std"], strict=True)
header = ("level", "exact", "paper's BCa", "BCa", "its internal error", "ABC", "standard")
compare(dict(zip(lims.index, columns, strict=True)), header=header)

# %% [markdown]
# The F distribution gives the level that each limit really has, as in the paper's Table 4. The
# standard limits are far off, and the lowest is negative. The paper's column for them is ours
# turned over: the 0.110 in its first row is 1 less the level in our last.

# %%
actual = stats.f.sf(1 / lims[["bca", "abc", "std"]].clip(lower=1e-12), 10, 42)
paper_bca = [0.024, 0.050, 0.097, 0.150, 0.493, 0.840, 0.901, 0.951, 0.976]
paper_abc = [0.021, 0.046, 0.097, 0.158, 0.503, 0.849, 0.909, 0.958, 0.982]
columns = zip(paper_bca, actual[:, 0], paper_abc, actual[:, 1], actual[:, 2], strict=True)
header = ("nominal", "paper's BCa", "BCa", "paper's ABC", "ABC", "standard")
compare(dict(zip(lims.index, columns, strict=True)), header=header)

# %% [markdown]
# ## The confidence density
#
# A *confidence density* shows the limits at every level at once, since its quantiles are those
# limits. `cd=1`, above, asked for the weights that turn the replicates into BCa's. Here the exact
# one is known.

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
ratios.plot(left, ylab="variance ratio")
grid = np.linspace(0.05, 4.4, 200)
right.plot(grid, stats.f.pdf(grid, 42, 10), "k:", label="exact confidence density")
ratios.plot(right, kind="density", xlab="variance ratio")

# %% [markdown]
# ## Poisson
#
# A count of 16 is observed. Its replicates are whole numbers, so the BCa limits are too, and a
# tenth of the replicates equal the estimate. R's bcaboot counts those as above it, which gives z0
# the wrong sign; pybca counts half of them so. ABC limits need not be whole numbers. The paper's
# lower limit of 9.82 looks misprinted, since its introduction gives 9.42.

# %%
counts = pybca.replicate([16], size(200_000, 4000), np.sum, family="poisson", rng=1)
compare(
    {
        "exact": ("9.47, 25.41", ""),
        "ABC": ("9.82, 25.53", pybca.abcpar(lambda b: b[0], counts).interval()),
        "BCa": ("", pybca.bcapar(counts, K=0).interval()),
        "BCa with R's ties": ("", pybca.bcapar(counts, K=0, ties="strict").interval()),
    },
    digits=2,
)
