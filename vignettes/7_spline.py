# %% [markdown]
# # Bands, prediction error and degrees of freedom for a tuned spline
#
# A spline's knots are usually chosen from the data, and what is said of its accuracy should allow
# for that. The data here are simulated, so each answer can be set beside the truth. The methods
# follow Wei Li's lecture "Bootstrap" (Syracuse University, 2024), which has no worked figures.
#
# A *selector* is any object whose `fit` returns the function to bootstrap. This one chooses the
# number of knots by Mallows' Cp, which adds a penalty for each coefficient to the residual sum of
# squares. It predicts at the observed x, or at given points.

# %%
import matplotlib.pyplot as plt
import numpy as np
from common import compare, size
from scipy.interpolate import BSpline

import pybca

SIGMA = 0.4


def truth(x):
    return np.sin(2 * np.pi * x) + 0.5 * np.sin(4 * np.pi * x)


def basis(x, knots):
    edges = np.r_[0, 0, 0, np.linspace(0, 1, knots + 2), 1, 1, 1]
    return BSpline.design_matrix(x, edges, 3).toarray()


class TunedSpline:
    def __init__(self, at=None, knots=range(1, 8)):
        self.at, self.knots = at, knots

    def fit(self, data):
        at = data[0] if self.at is None else self.at

        def statistic(x, y):
            cp, coefs = {}, {}
            for knots in self.knots:
                design = basis(x, knots)
                coefs[knots] = np.linalg.lstsq(design, y, rcond=None)[0]
                cp[knots] = np.sum((y - design @ coefs[knots]) ** 2) + 2 * SIGMA**2 * (knots + 4)
            best = min(cp, key=cp.get)
            return pybca.Selection(basis(at, best) @ coefs[best], best)

        return statistic


rng = np.random.default_rng(0)
x = np.linspace(0, 1, 150)
y = truth(x) + SIGMA * rng.normal(size=len(x))

# %% [markdown]
# ## Bands
#
# `bagsd` averages the curves fitted to many resamples, and gives the standard error of that
# average. A pointwise band covers the curve at each x by itself. A simultaneous band covers all of
# it at once, and so is wider. Both are for what the fit estimates: neither removes a smoother's
# bias.

# %%
grid = np.linspace(0.02, 0.98, 60)
bagged = pybca.bagsd((x, y), size(4000, 300), TunedSpline(at=grid), rng=1)
whole = bagged.band(0.95, "simultaneous")
print(f"The simultaneous band is at z = {whole.critical:.2f}, and the pointwise one at 1.96.")

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained", width_ratios=[2, 1])
left.plot(x, y, ".", color="grey", markersize=3)
left.plot(grid, truth(grid), "--", color="#D55E00", label="truth")
whole.plot(left, x=grid)
bagged.band(0.95).plot(left, x=grid)
bagged.plot(right, kind="models", ylab="knots")

# %% [markdown]
# ## Prediction error
#
# The error on the rows that were fitted is too low. The error on the rows that a resample left out
# is too high, since each resample has only 63% of the distinct rows. The .632 and .632+ estimates
# are weighted means of the two, and the second leans further towards the left-out rows the more the
# model overfits. They estimate the error averaged over samples, and are as noisy as the mean of 150
# squared errors: about ± 0.02 here.

# %%
errors = pybca.prediction_error((x, y), size(400, 40), TunedSpline(), rng=1)
fit = TunedSpline().fit((x, y))
new_error = SIGMA**2 + np.mean((fit(x, y).value - truth(x)) ** 2)
rows = {name: (value,) for name, value in errors.items()}
compare({**rows, "truth: this fit's error on new rows": (new_error,)}, header=("error", "value"))

# %% [markdown]
# ## Degrees of freedom
#
# A fit's *degrees of freedom* measure how closely its predictions follow the noise in the
# responses. With its knots fixed, a spline has as many as it has coefficients. Tuning costs more.
# `effective_df` draws new responses around a flexible least-squares fit; the truth comes from
# drawing them around the true curve. The cost of tuning depends on that curve, so the two differ by
# more than Monte Carlo error.

# %%
chosen, B = fit(x, y).model, size(2000, 100)
family = pybca.family("normal", degree=12, sigma=SIGMA)
fixed = pybca.effective_df((x, y), B, TunedSpline(knots=[chosen]), family=family, rng=1)
tuned = pybca.effective_df((x, y), B, TunedSpline(), family=family, rng=1)
noises = SIGMA * rng.normal(size=(B, len(x)))
draws = [(fit(x, truth(x) + noise).value - truth(x)) @ noise / SIGMA**2 for noise in noises]
compare(
    {
        f"{chosen} knots, fixed": (chosen + 4, fixed["df"], fixed["sd"]),
        "knots chosen by Cp": (np.mean(draws), tuned["df"], tuned["sd"]),
    },
    digits=2,
    header=("spline", "truth", "effective_df", "its Monte Carlo error"),
)
