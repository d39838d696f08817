# %% [markdown]
# # Replicates from R or a cluster
#
# pybca can finish a bootstrap that ran elsewhere. It needs the estimate `t0`, and its *replicates*
# `tt`, which are the statistic's values on the resamples. It also needs the counts `Y` of how often
# each resample holds each row, or for data drawn from a model, their
# [sufficient statistics](../docs/families.md) `bb`.
#
# The files here were written by R 4.2.2 from made-up data. They are in `tests/reference`, with what
# R's package bcaboot returned for them.
#
# ## From R
#
# `blist.rds` is `saveRDS(list(Y = Y, tt = tt, t0 = t0))`, for the variance of 40 skewed values.
# Below, `bca` is a confidence limit and `jacksd` its *internal error*, or how far another seed
# would typically move it. That error comes from splitting the replicates into random groups, so
# with R's seed it matches too.

# %%
import json
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import REFERENCE, compare

import pybca

variance = pybca.read_replicates(REFERENCE / "blist.rds")
ratio = pybca.read_replicates(REFERENCE / "ratio.RData")  # save(t0, tt, bb)
results = {
    "jack2_given": pybca.bcajack2(variance, rng=pybca.RSeed(1007)),
    "par_ratio": pybca.bcapar(ratio, rng=pybca.RSeed(1008)),
}

in_r = json.loads((REFERENCE / "cases.json").read_text())
rows = {}
for case, result in results.items():
    table = pd.DataFrame(**in_r[case]["expected"]["lims"])
    for column in ("bca", "jacksd"):
        name = f"{in_r[case]['function']}: {column} at 0.025, 0.975"
        rows[name] = (table[column].iloc[[0, -1]], result.lims[column].iloc[[0, -1]])
compare(rows, digits=6, header=("figure", "bcaboot", "pybca"))

# %% [markdown]
# A `boot::boot` object holds no counts, but it holds R's seed, from which pybca draws them again.
# This one's statistic is two numbers, a mean and an sd.

# %%
boot = pybca.read_replicates(REFERENCE / "boot_object.rds")
print(boot)
print(pybca.bcajack2(boot).tidy().query("conf_level == 0.9").round(3).to_string(index=False))

# %% [markdown]
# A table works too. This one has semicolons, decimal commas and R's row names, and no `t0` column.

# %%
print(pybca.read_replicates(REFERENCE / "ratio_write_csv2.csv", t0=1))

# %% [markdown]
# ## From a cluster
#
# Each job of an array draws one *shard*, or part of the run, with the same seed, and saves it. The
# files merge, in any order, into exactly the replicates of one run.

# %%
x = pd.read_csv(REFERENCE / "skewed.csv")["x"]
with tempfile.TemporaryDirectory() as folder:
    for job in range(4):
        pybca.replicate(x, 2000, np.std, rng=7, shard=(job, 4)).save(Path(folder, f"{job}.npz"))
    merged = pybca.merge(map(pybca.read_replicates, Path(folder).iterdir()))
print(np.array_equal(merged.tt, pybca.replicate(x, 2000, np.std, rng=7).tt))

# %% [markdown]
# If the limits are not yet steady enough, ask how many replicates they need, and draw only the
# rest. The answer is rough, since an internal error is itself estimated from few groups.

# %%
first = pybca.bcajack2(merged)
needed = first.replicates_needed(0.01)
second = pybca.bcajack2(pybca.replicate(x, needed, np.std, resume=merged))
for result in (first, second):
    print(f"B = {result.replicates.B}: largest internal error {result.lims['jacksd'].max():.4f}")

_, axes = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained", sharey=True)
for ax, result in zip(axes, (first, second), strict=True):
    result.plot(ax, ylab=f"limits for the sd, B = {result.replicates.B}")
