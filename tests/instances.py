"""Seeded random problems of every kind."""

import numpy as np

KINDS = (
    "quadratic", "singular", "linear", "portfolio", "mean_cvar", "newsvendor", "max_affine", "hinge"
)  # fmt: skip
TRANSPORTS = {
    "l1": KINDS,
    "l2": tuple(kind for kind in KINDS if kind != "newsvendor"),
    "mahalanobis": tuple(kind for kind in KINDS if kind != "newsvendor"),
    "linf": ("mean_cvar", "max_affine", "hinge"),
}
PAIRS = [
    *((kind, None) for kind in KINDS),
    *((kind, transport) for transport, kinds in TRANSPORTS.items() for kind in kinds),
]
"""Every supported cost and transport. None is the default, and "l1" has a scale."""


def gram(rng, size, rank, ridge=0.0):
    factor = rng.normal(size=(size, rank))
    return factor @ factor.T / max(rank, 1) + ridge * np.eye(size)


def random_cost(rng, kind, d, m):
    affine = {"B": rng.normal(size=(d, m)), "a": rng.normal(size=d), "c": rng.normal(size=m)}
    match kind:
        case "quadratic":
            return affine | {"kind": kind, "A": gram(rng, d, d, 0.1), "C": -gram(rng, m, m, 0.1)}
        case "singular":
            ranks = rng.integers(0, d + 1), rng.integers(0, m + 1)
            return affine | {
                "kind": "quadratic",
                "A": gram(rng, d, ranks[0]),
                "C": -gram(rng, m, ranks[1]),
            }
        case "linear":
            return {"kind": "quadratic", "B": affine["B"]} | (affine if rng.random() < 0.5 else {})
        case "portfolio":
            return {"kind": kind, "barrier": float(rng.choice([0.001, 0.1, 0.0]))}
        case "mean_cvar":
            return {
                "kind": kind,
                "tail": rng.uniform(0.05, 0.5),
                "risk_aversion": rng.uniform(0, 3),
            }
        case "newsvendor":
            return {
                "kind": kind,
                "holding": rng.uniform(0.2, 2, m),
                "shortage": rng.uniform(0.2, 5, m),
            }
        case "hinge":  # two pieces with parallel slopes
            pieces = [
                {"B": factor * affine["B"], "c": factor * affine["c"]}
                | {"a": rng.normal(size=d), "constant": rng.normal()}
                for factor in (rng.choice([-1, 0, 0.3, 2]), 1)
            ]
            return {"kind": "max_affine", "pieces": pieces}
    shapes = {"B": (d, m), "a": d, "c": m, "constant": None}
    pieces = [{k: rng.normal(size=s) for k, s in shapes.items()} for _ in range(rng.integers(1, 6))]
    return {"kind": kind, "pieces": pieces}


def random_instance(kind, seed, transport=None, *, support=None, constrained=None, largest=40):
    """A spec with a fixed radius, and samples for it."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    m = int(rng.integers(1, 6))
    budget = kind in ("portfolio", "mean_cvar")
    d = m if budget or kind == "newsvendor" else int(rng.integers(1, 7))
    samples = rng.normal(size=(int(rng.choice([1, 2, 7, largest])), m)) + rng.normal(size=m)
    samples = np.exp(samples) if kind == "newsvendor" else samples
    if rng.random() < 0.25:  # ties and repeats
        samples = np.vstack([samples, samples[:3]]).round()
    spec = {
        "dimension": m,
        "cost": random_cost(rng, kind, d, m),
        "radius": {"kind": "fixed", "value": float(rng.choice([0, 1e-3, 0.1, 0.5, 2, 100]))},
    }
    if rng.random() < 0.5 if support is None else support:
        spec["support"] = {
            "lower": samples.min(axis=0) - rng.choice([0, 0.5, np.inf], m),
            "upper": samples.max(axis=0) + rng.choice([0, 0.5, np.inf], m),
        }
    if rng.random() < 0.6 if constrained is None else constrained:
        inside = rng.dirichlet(np.full(d, 5.0))
        rows = rng.normal(size=(3, d))
        spec["decision"] = {
            "lower": inside - rng.uniform(0, 1, d),
            "upper": inside + rng.uniform(0, 1, d),
            "A_ub": rows[:2],
            "b_ub": rows[:2] @ inside + rng.uniform(0, 0.3, 2),
        } | ({"A_eq": rows[2:], "b_eq": rows[2:] @ inside} if rng.random() < 0.4 else {})
    if transport == "mahalanobis":
        spec["transport"] = {"kind": transport, "covariance": gram(rng, m, m, 0.1)}
    elif transport:
        spec["transport"] = {"kind": transport, "scale": rng.uniform(0.2, 3, m)}
    return spec, samples
