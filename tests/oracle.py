"""Independent CVXPY models of min Jₙ and Jₙ(x), built from a spec's plain values.

CVXPY's time goes by the number of expressions, not their size, so the models use whole matrices.
"""

import itertools
import warnings
from functools import partial

import cvxpy as cp
import numpy as np


def solve(spec, samples, radius, x=None, weights=None, tight=True, position=None):
    """The optimal value, or the worst case of ``x``; -inf if unbounded."""
    samples = np.asarray(samples, float)
    n, m = samples.shape
    weights = np.full(n, 1 / n) if weights is None else weights
    support = spec.get("support", {})
    lower = np.broadcast_to(np.array(support.get("lower", -np.inf), float), m)
    upper = np.broadcast_to(np.array(support.get("upper", np.inf), float), m)
    cost, transport = spec["cost"], spec.get("transport", {})
    if transport.get("kind", "l1") != "l1":
        lower, upper = np.full(m, -np.inf), np.full(m, np.inf)
    model = _quadratic if cost["kind"] in ("quadratic", "portfolio") else _piecewise
    decision = cp.Variable(decision_size(cost, m)) if x is None else np.array(x, float)
    price = cp.Variable(nonneg=True)
    adversary = partial(_adversary, transport, price, samples, lower, upper)
    objective, constraints = model(cost, decision, samples, weights, adversary)
    if x is None:
        constraints += _feasible(spec, decision)
    if position is not None:
        trading, trades = spec["trading"], cp.abs(decision - position)
        objective += cp.sum(cp.multiply(trading.get("cost", 0), trades)) / trading.get("periods", 1)
        if x is None and "max_turnover" in trading:
            constraints.append(cp.sum(trades) <= trading["max_turnover"])
    problem = cp.Problem(cp.Minimize(objective + radius * price), constraints)
    if problem.is_mixed_integer():
        return float(problem.solve(solver="HIGHS", mip_rel_gap=0, mip_feasibility_tolerance=1e-9))
    options = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11} if tight else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver="CLARABEL", **options)
        except cp.SolverError:  # as on some unbounded problems
            problem.solve(solver="SCS", eps=1e-9)
    return float(problem.value)


def worst_cases(spec, samples, radius, decisions, position=None):
    """The worst case of each decision. One that repeats is solved once."""
    keys = [tuple(decision) for decision in decisions]
    values = {x: solve(spec, samples, radius, x, position=position) for x in set(keys)}
    return [values[x] for x in keys]


def decision_size(cost, m):
    terms = cost.get("pieces", [cost])
    return next((len(t[key]) for t in terms for key in ("A", "B", "a") if key in t), m)


def _feasible(spec, x):
    kind, given = spec["cost"]["kind"], spec.get("decision", {})
    budget = given.get("budget", 1 if kind in ("portfolio", "mean_cvar") else None)
    constraints = _whole(given, x) + ([] if budget is None else [cp.sum(x) == budget])
    if "gross" in given:
        constraints.append(cp.norm1(x) <= given["gross"])
    if kind in ("portfolio", "newsvendor") or (kind == "mean_cvar" and "lower" not in given):
        constraints.append(x >= 0)
    if "lower" in given:
        constraints.append(x >= np.array(given["lower"]))
    if "upper" in given:
        constraints.append(x <= np.array(given["upper"]))
    if "A_ub" in given:
        constraints.append(np.array(given["A_ub"]) @ x <= np.array(given["b_ub"]))
    if "A_eq" in given:
        constraints.append(np.array(given["A_eq"]) @ x == np.array(given["b_eq"]))
    return constraints


def _whole(given, x):
    """Holdings need finite bounds, which serve as the big M."""
    constraints, step = [], np.broadcast_to(given.get("step", 0.0), x.size)
    if len(stepped := np.flatnonzero(step)):
        constraints.append(
            x[stepped] == cp.multiply(step[stepped], cp.Variable(len(stepped), integer=True))
        )
    if given.keys() & {"max_holdings", "min_holding"}:
        long, short = cp.Variable(x.size, boolean=True), cp.Variable(x.size, boolean=True)
        least, far = given.get("min_holding", 0.0), np.abs([given["lower"], given["upper"]]).max()
        constraints += [
            x <= far * long - least * short,
            x >= least * long - far * short,
            long + short <= 1,
            cp.sum(long + short) <= given.get("max_holdings", x.size),
        ]
    return constraints


def _root(square):
    spectrum, basis = np.linalg.eigh(square)
    if spectrum.min() > 1e-9 * spectrum.max():
        return np.linalg.cholesky(square)
    return basis * np.sqrt(np.where(spectrum > 1e-12 * spectrum.max(), spectrum, 0))


def basis(transport, m):
    """L, for which the distance is a plain norm of L⁻¹(ξ - ξ′)."""
    if "covariance" in transport:
        return _root(np.array(transport["covariance"]))
    return np.diag(np.broadcast_to(transport.get("scale", 1.0), m))


def _adversary(transport, price, samples, lower, upper, slopes):
    """Each sample's room to each wall, each slope's gain per unit of it, and the constraints.

    The first two are None if there are no walls.
    """
    root, kind = basis(transport, samples.shape[1]), transport.get("kind", "l1")
    if kind != "l1":
        return None, None, [cp.norm(slopes @ root, 1 if kind == "linf" else 2, axis=1) <= price]
    directions, finite = np.hstack([root, -root]), np.isfinite(np.append(upper, lower))
    constraints = [] if finite.all() else [slopes @ directions[:, ~finite] <= price]
    if not finite.any():
        return None, None, constraints
    room = np.hstack([upper - samples, samples - lower]) / np.tile(root.diagonal(), 2)
    # Not cp.pos: for HiGHS, CVXPY derives bounds on it that cut off the optimum.
    excess = cp.Variable((slopes.shape[0], int(finite.sum())), nonneg=True)
    return room[:, finite], excess, [*constraints, excess + price >= slopes @ directions[:, finite]]


def _quadratic(cost, x, samples, weights, adversary):
    (n, m), d = samples.shape, x.size
    own = cost.get("constant", 0.0)
    if cost["kind"] == "portfolio":
        barrier = cost.get("barrier", 0.001)
        own = -barrier * cp.sum(cp.log(x)) if barrier else 0
        cost = {"B": -np.eye(m), "C": -np.eye(m)}
    shapes = {"A": (d, d), "B": (d, m), "C": (m, m), "a": d, "c": m}
    A, B, C, a, c = (np.array(cost.get(k, np.zeros(s)), float) for k, s in shapes.items())
    # A variable of its own keeps x out of the n·m rows below, which makes the model much faster.
    slope, spare = cp.Variable(m), cp.Variable((n, m))
    gradients = cp.outer(np.ones(n), slope) + 2 * samples @ C
    room, excess, constraints = adversary(gradients - spare @ _root(-C).T)
    gain = 0 if room is None else cp.sum(cp.multiply(weights[:, None] * room, excess))
    average = weights @ samples @ slope + weights @ np.einsum("ki,ij,kj->k", samples, C, samples)
    curved = cp.sum_squares(cp.multiply(np.sqrt(weights)[:, None], spare)) / 4
    own = own + cp.sum_squares(_root(A).T @ x) + a @ x
    return own + average + curved + gain, [*constraints, slope == B.T @ x + c]


def _pieces(cost, x, m):
    """The pieces' slopes in ξ, as rows, and their intercepts."""
    if cost["kind"] == "mean_cvar":
        threshold, aversion = cp.Variable(), cost.get("risk_aversion", 1.0)
        steep = aversion / cost.get("tail", 0.05)
        slopes = cp.outer(np.array([-1, -(1 + steep)]), x)
        return slopes, np.array([aversion, aversion - steep]) * threshold
    if cost["kind"] == "newsvendor":  # all 2ᵐ pieces, unlike the product
        over, under = (np.broadcast_to(cost[key], m) for key in ("holding", "shortage"))
        corners = np.array(list(itertools.product(*zip(-over, under, strict=True))), float)
        return corners, -corners @ x
    shapes = {"B": (x.size, m), "c": m, "a": x.size, "constant": ()}
    B, c, a, constant = (
        np.array([np.broadcast_to(piece.get(key, 0.0), shape) for piece in cost["pieces"]], float)
        for key, shape in shapes.items()
    )
    return (x @ np.hstack(B)).reshape(c.shape, order="C") + c, a @ x + constant


def _piecewise(cost, x, samples, weights, adversary):
    n, m = samples.shape
    worst, (slopes, intercepts) = cp.Variable(n), _pieces(cost, x, m)
    room, excess, constraints = adversary(slopes)
    values = slopes @ samples.T + cp.outer(intercepts, np.ones(n))
    if room is not None:
        values += excess @ room.T
    return weights @ worst, [*constraints, cp.outer(np.ones(slopes.shape[0]), worst) >= values]
