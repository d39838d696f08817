"""How often a 95% simultaneous band holds a whole line: a table of docs/which-interval.md."""

import numpy as np

import pybca

B, SIMULATIONS = 600, 400
GRID = np.linspace(-1, 1, 15)
ANALYSES = [(pybca.bcajack, {"K": 0}), (pybca.bagsd, {}), (pybca.studentized, {"inner": 50})]


@pybca.weighted
def line(u, y, W):
    """The weighted least-squares line, on the grid."""
    moments = np.stack([W @ u**0, W @ u, W @ u, W @ u**2], axis=1).reshape(-1, 2, 2)
    coef = np.linalg.solve(moments, np.stack([W @ y, W @ (u * y)], axis=1)[..., None])
    return coef[:, 0] + coef[:, 1] * GRID


def covered(n, seed):
    u = np.linspace(-1, 1, n)
    y = u + np.random.default_rng([n, seed]).normal(size=n)
    for analyse, options in ANALYSES:
        low, high = analyse((u, y), B, line, rng=seed, **options).band(kind="simultaneous")
        yield ((low <= GRID) & (high >= GRID)).all()


if __name__ == "__main__":
    for n in (20, 200):
        shares = np.mean([list(covered(n, seed)) for seed in range(SIMULATIONS)], axis=0)
        print(f"| {n} | " + " | ".join(f"{share:.2f}" for share in shares) + " |", flush=True)
