# %% [markdown]
# # A clinical prediction model
#
# A study of 400 patients is to give a model for the risk of a complication after surgery. The
# predictors are chosen by backward elimination, which flatters the model in two ways: it seems to
# predict better than it will, and its standard errors ignore the choice. This page corrects both.
# The patients are simulated, so the answers can be checked.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import compare, size
from scipy.special import expit, logit
from sklearn.metrics import brier_score_loss, roc_auc_score

import pybca


def patients(n, rng):
    data = pd.DataFrame(
        {
            "age": rng.normal(65, 10, n),
            "bmi": rng.normal(27, 4, n),
            "albumin": rng.normal(38, 5, n),
            "creatinine": rng.lognormal(4.4, 0.3, n),
            "haemoglobin": rng.normal(13, 1.5, n),
            "sodium": rng.normal(139, 3, n),
            "diabetes": rng.binomial(1, 0.25, n),
            "smoker": rng.binomial(1, 0.3, n),
            "male": rng.binomial(1, 0.5, n),
            "urgency": rng.choice(["elective", "emergency", "urgent"], n, p=[0.55, 0.2, 0.25]),
        }
    )
    log_odds = -1.9 + 0.04 * (data.age - 65) - 0.07 * (data.albumin - 38)
    log_odds += 0.7 * (np.log(data.creatinine) - 4.4) + 0.45 * data.diabetes + 0.2 * data.smoker
    log_odds += data.urgency.map({"elective": 0, "urgent": 0.4, "emergency": 0.9})
    return data.assign(complication=rng.binomial(1, expit(log_odds)))


rng = np.random.default_rng(0)
study = patients(400, rng)
formula = (
    "complication ~ age + bmi + albumin + np.log(creatinine) + haemoglobin + sodium"
    " + diabetes + smoker + male + urgency"
)
procedure = {"family": "logistic", "formula": formula}
print(study.complication.sum(), "complications")

# %% [markdown]
# ## Selection
#
# `backward` follows R's `step`, and keeps or drops the factor `urgency` whole. Repeating it on
# resamples shows how settled each choice is.

# %%
kept = pybca.selector("backward", target="selected", **procedure)
choices = pybca.replicate(study, size(2000, 40), kept, rng=1)
shares = {"selected": choices.t0, "share of resamples": choices.tt.mean(axis=0)}
print(pd.DataFrame(shares, choices.names).round(2))
print(len(set(choices.models)), "different models")

# %% [markdown]
# ## Validation
#
# `validate` selects and fits anew on each resample, and measures how much better that fit does on
# its resample than on the study's patients. That gap, the *optimism*, is subtracted from the
# model's apparent performance on its own data.
# [Validating a prediction model](../docs/validation.md#metrics) defines the four metrics.

# %%
validation = pybca.validate(study, size(500, 10), pybca.selector("backward", **procedure), rng=1)
print(validation.round(3))
validation.plot()

# %% [markdown]
# A calibration slope below 1 says that the predictions are too extreme, and the corrected curve
# shows where. Unlike a real study, we can also try the model on 50,000 new patients.

# %%
new = patients(size(50_000, 2000), rng)
risk = pybca.selector("backward", at=new, **procedure).fit(study)(study).value.to_numpy()
line = sm.Logit(new.complication.to_numpy(), sm.add_constant(logit(risk))).fit(disp=0).params
truth = [
    roc_auc_score(new.complication, risk),
    brier_score_loss(new.complication, risk),
    *line[::-1],
]
figures = validation[["apparent", "corrected"]].assign(new=truth)
compare(figures.T.to_dict("list"), header=("metric", "apparent", "corrected", "new patients"))

# %% [markdown]
# The correction estimates what the procedure loses on average over studies like this one. It can't
# know this study's own luck, so the last two columns can differ a good deal. Here the
# model is better calibrated than the correction expects.
#
# ## Standard errors that include the selection
#
# A patient's predicted risk jumps when a term enters or leaves. `bagsd` averages it over the
# resamples, and gives the standard error of that smoothed risk. The usual standard error takes the
# selected model as given.

# %%
three = new.iloc[np.argsort(risk)[[len(new) // 10, len(new) // 2, -len(new) // 10]]]
three = three.set_axis(["low", "middle", "high"])
bagged = pybca.bagsd(
    study, size(4000, 60), pybca.selector("backward", at=three, **procedure), rng=1
)

terms = dict.fromkeys(name.partition("[")[0] for name in bagged.model)
chosen = sm.GLM.from_formula(
    "complication ~ " + " + ".join(terms), study, family=sm.families.Binomial()
)
usual = chosen.fit().get_prediction(three).se_mean
print(bagged.table[["estimate", "sdboot", "smoothed", "sd"]].assign(usual=usual).round(3))

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
bagged["high"].plot(left, kind="histogram", xlab="risk of the high-risk patient")
bagged.plot(right, ylab="risk")

# %% [markdown]
# `sdboot` is the standard error of the selected model's risk, selection included, and `sd` is that
# of the smoothed risk. Report one of these two pairs, and not the estimate with the usual error.
