"""A short tour, with plots. Usage: python examples/demo.py [FOLDER FOR THE PLOTS]."""

import sys
from pathlib import Path

import numpy as np
import statsmodels.api as sm
from sklearn.datasets import load_diabetes

import pybca


def main(folder: Path) -> None:
    print("Mean age of each candidate's voters in 1996\n")
    voters = sm.datasets.anes96.load_pandas().data
    vote = np.where(voters["vote"], "Dole", "Clinton")
    ages = pybca.bootstrap(voters["age"], np.mean, by=vote, rng=1)
    print(ages)

    patients = load_diabetes(as_frame=True, scaled=False).frame
    print("\n\nAdjusted R² of disease progression, with the numbers that R gives\n")
    adjusted_r2 = pybca.selector("ols", target="adj_r2")
    bca = pybca.bcajack(patients, 2000, adjusted_r2, rng=pybca.RSeed(1234))
    print(bca)

    print("\n\nPredictions for five patients, with the predictors chosen by BIC\n")
    forward = pybca.selector("forward", criterion="bic", at=patients.iloc[:5, :-1])
    bagged = pybca.bagsd(patients, 4000, forward, rng=1)
    print(bagged)
    first = bagged[0]
    print(f"\nPatient 0: bagged prediction {first.smoothed:.1f}, standard error {first.sd:.1f}")

    print("\n\nMean body mass index, from replicates and counts that were made elsewhere\n")
    bmi, n = patients["bmi"].to_numpy(), len(patients)
    counts = np.random.default_rng(1).multinomial(n, np.full(n, 1 / n), size=2000)
    print(pybca.bootstrap(pybca.Replicates(t0=bmi.mean(), tt=counts @ bmi / n, Y=counts)))

    plots = {
        "groups": ages.plot(xlab="mean age"),
        "limits": bca.plot(ylab="adjusted R²"),
        "histogram": bca.plot(kind="histogram", xlab="replicates of adjusted R²"),
        "gbca": bca.plot(kind="gbca"),
        "smoothed": bagged.plot(xlab="patient", ylab="predicted progression"),
        "models": bagged.plot(kind="models"),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, ax in plots.items():
        ax.figure.savefig(folder / f"{name}.png", dpi=110)
    print(f"\nSaved {len(plots)} plots in {folder}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "build/demo"))
