"""pybca on scikit-learn's diabetes data. Usage: python examples/demo.py [FOLDER FOR THE PLOTS]."""

import sys
from pathlib import Path

from sklearn.datasets import load_diabetes

import pybca


def main(folder: Path) -> None:
    patients = load_diabetes(as_frame=True).frame

    print("Adjusted R² of disease progression on ten baseline measurements\n")
    adjusted_r2 = pybca.selector("ols", target="adj_r2")
    bca = pybca.bcajack(patients, 2000, adjusted_r2, rng=pybca.RSeed(1234))
    print(bca)
    print("\n95% BCa interval: {:.3f} to {:.3f}".format(*bca.interval()))

    print("\n\nPredictions for five patients, with the predictors chosen by BIC\n")
    forward = pybca.selector("forward", criterion="bic", at=patients.iloc[:5, :-1])
    bagged = pybca.bagsd(patients, 4000, forward, rng=1)
    print(bagged)
    first = bagged[0]
    print(f"\nPatient 0: bagged prediction {first.smoothed:.1f}, standard error {first.sd:.1f}")

    plots = {
        "limits": bca.plot(ylab="adjusted R²"),
        "histogram": bca.plot(kind="histogram", xlab="replicates of adjusted R²"),
        "density": bca.plot(kind="density", xlab="adjusted R²"),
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
