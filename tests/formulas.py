"""Random formulas and limits, each as text and as an independent CVXPY model."""

import itertools
import warnings

import cvxpy as cp
import numpy as np

from tests import oracle

NORMS = [{"kind": "l1"}, {"kind": "l1"}, {"kind": "l2"}, {"kind": "linf"}, {"kind": "mahalanobis"}]


def random_terms(rng, d, m, most_terms):
    """Each piece is a matrix M, for (x, 1)'M(ξ, 1). The first term has one piece."""
    is_bilinear = rng.random() < 0.6

    def piece():
        matrix = rng.normal(size=(d + 1, m + 1)).round(2) * (rng.random((d + 1, m + 1)) < 0.6)
        matrix[:d, :m] *= is_bilinear
        return matrix

    maxima = [
        [piece() for _ in range(rng.integers(2, 4))] for _ in range(rng.integers(most_terms + 1))
    ]
    affine = piece()
    affine[0, m] = affine[0, m] or 1.0
    return [[affine], *maxima]


def text_of(terms):
    def affine(matrix):
        xs, columns = (
            [f"*{c}{k}" for k in range(n - 1)] + [""]
            for c, n in zip("uc", matrix.shape, strict=True)
        )
        return (
            " + ".join(f"{matrix[v, i]}{xs[v]}{columns[i]}" for v, i in np.argwhere(matrix)) or "0"
        )

    return " + ".join(
        [affine(terms[0][0]), *(f"max({', '.join(map(affine, t))})" for t in terms[1:])]
    )


def random_problem(seed):
    """A spec without its limits' values, its samples, and the terms of its cost and its limits."""
    rng = np.random.default_rng(seed)
    d, m, n = rng.integers(1, 5), rng.integers(1, 5), rng.choice([3, 12, 40])
    samples = rng.normal(rng.normal(size=m), 1, (n, m)).round(rng.choice([0, 6]))
    transport = dict(NORMS[seed % len(NORMS)])
    if transport["kind"] == "mahalanobis":
        root = rng.normal(size=(m, m))
        transport["covariance"] = (root @ root.T + np.eye(m)).tolist()
    elif seed % 2:
        transport["scale"] = rng.uniform(0.5, 2, m).tolist()
    decision = {"names": [f"u{v}" for v in range(d)], "lower": -2.0, "upper": 3.0}
    decision |= [{}, {}, {"budget": 1.0}, {"gross": 2.0}][rng.integers(4)]
    if transport["kind"] in ("l1", "linf") and rng.random() < 0.25:
        decision["step"] = 0.5
    terms = [random_terms(rng, d, m, 3) for _ in range(rng.integers(1, 4))]
    tails = rng.choice([None, 0.1, 0.3], len(terms) - 1)
    spec = {
        "columns": [f"c{i}" for i in range(m)],
        "cost": {"kind": "formula", "formula": text_of(terms[0])},
        "decision": decision,
        "transport": transport,
        "radius": {"kind": "fixed", "value": float(rng.choice([0, 0.05, 0.4]))},
        "limit": [
            {"formula": text_of(own), "tail": t} for own, t in zip(terms[1:], tails, strict=True)
        ],
    }
    return spec, samples, terms


def risk(terms, x, samples, spec, tail=None):
    """The worst-case mean or CVaR, and its rules. The 1-norm takes each combination of pieces."""
    (n, m), transport = samples.shape, spec["transport"]
    points, basis = np.column_stack([samples, np.ones(n)]), oracle.basis(transport, m)
    one = np.eye(x.size + 1)[-1]
    lifted = np.eye(x.size + 1, x.size) @ x + one
    values = sum(cp.max(cp.vstack([points @ p.T @ lifted for p in t]), axis=0) for t in terms)

    def steepest(pieces, order):
        slopes = np.concatenate([(p[:, :m] @ basis).T for p in pieces])
        return cp.max(cp.norm(cp.reshape(slopes @ lifted, (len(pieces), m), "C"), order, axis=1))

    if spec.get("support"):
        return risk_in_a_box(list(map(sum, itertools.product(*terms))), lifted, samples, spec, tail)
    if transport["kind"] == "l1":
        lipschitz = steepest(list(map(sum, itertools.product(*terms))), "inf")
    else:
        merged = [list(map(sum, itertools.product(*terms[:2]))), *terms[2:]]
        lipschitz = sum(steepest(t, 1 if transport["kind"] == "linf" else 2) for t in merged)
    premium = spec["radius"]["value"] * lipschitz
    if tail is None:
        return cp.sum(values) / n + premium, []
    threshold = cp.Variable()
    return threshold + (cp.sum(cp.pos(values - threshold)) / n + premium) / tail, []


def risk_in_a_box(pieces, lifted, samples, spec, tail):
    """Corollary 5.1 of Mohajerin Esfahani and Kuhn (2018), with multipliers for each sample."""
    (n, m), price, scores = samples.shape, cp.Variable(nonneg=True), cp.Variable(len(samples))
    threshold = cp.Variable() if tail else 0.0
    rooms = spec["support"]["upper"] - samples, samples - spec["support"]["lower"]
    scale = np.tile(spec["transport"].get("scale", np.ones(m)), (n, 1))
    rules = [scores >= 0] if tail else []
    for piece in pieces:
        up, down = (cp.multiply(np.isfinite(r), cp.Variable((n, m), nonneg=True)) for r in rooms)
        paid = cp.multiply(up, np.nan_to_num(rooms[0], posinf=0))
        paid += cp.multiply(down, np.nan_to_num(rooms[1], posinf=0))
        values = np.column_stack([samples, np.ones(n)]) @ piece.T @ lifted
        slopes = np.ones((n, 1)) @ cp.reshape(piece[:, :m].T @ lifted, (1, m), "C")
        rules.append(values + cp.sum(paid, axis=1) - threshold <= scores)
        rules.append(cp.abs(cp.multiply(scale, slopes - up + down)) <= price)
    bound = threshold + (spec["radius"]["value"] * price + cp.sum(scores) / n) / (tail or 1)
    return bound, rules


def solve(spec, samples, terms):
    """The optimal value, or inf."""
    x = cp.Variable(len(spec["decision"]["names"]))
    rules = oracle._feasible(spec, x)
    for limit, own in zip(spec["limit"], terms[1:], strict=True):
        bound, more = risk(own, x, samples, spec, limit["tail"])
        rules += [bound <= limit["at_most"], *more]
    cost, more = risk(terms[0], x, samples, spec)
    problem = cp.Problem(cp.Minimize(cost), rules + more)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if problem.is_mixed_integer():
            return float(problem.solve(solver="SCIPY", scipy_options={"mip_rel_gap": 0}))
        return float(problem.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10))
