"""Predistortion, implicit and output space mapping: each corrects the coarse model, then fits that."""

from collections.abc import Sequence

import numpy as np

from ddslab.base.arrays import Complexes, Floats
from ddslab.mapping.extraction import extract
from ddslab.mapping.minimax import Model, fit_minimax
from ddslab.mapping.problem import ENOUGH, Method, Problem, Run, Step

_TUNING_PRIOR = 0.5
_RELUCTANCE = 0.5
_CURVATURE = 3.0  # The residual is taken as linear over steps much shorter than 1 / this.


def surrogate(problem: Problem, method: Method, centre: Run, others: Sequence[Run] = ()) -> Model:
    """The coarse model as corrected by the run at `centre`, and by the slopes that `others` show."""
    tuning = problem.untuned
    if method != "predistortion":
        limit = np.ones(problem.preassigned)
        tuning = extract(centre.coarse, problem.goal, centre.fine, tuning, -limit, limit, _TUNING_PRIOR)
    if method == "implicit":
        return lambda x: problem.coarse(x, tuning)

    residual = centre.fine - centre.coarse(tuning)
    slopes = _residual_slopes(centre, residual, others, tuning)
    return lambda x: problem.coarse(x, tuning) + residual + (x - centre.x) @ slopes


def _residual_slopes(centre: Run, residual: Complexes, others: Sequence[Run], tuning: Floats) -> Complexes:
    """The least slopes that explain the other runs' residuals, trusting far runs less. Shape (variable, point)."""
    if not others:
        return np.zeros((len(centre.x), len(residual)), complex)
    steps = np.array([run.x - centre.x for run in others])
    changes = np.array([run.fine - run.coarse(tuning) - residual for run in others])
    gram = steps @ steps.T
    doubt = (_CURVATURE * np.diag(gram)) ** 2 + 1e-8
    return steps.T @ np.linalg.solve(gram + np.diag(doubt), changes)


def surrogate_step(
    problem: Problem, method: Method, centre: Run, others: Sequence[Run], radius: float, plain: bool = False
) -> Step:
    """The best design within `radius` of the centre. `plain` is the published step, with no safeguard."""
    model = surrogate(problem, method, centre, () if plain else others)
    start = np.clip(centre.x, problem.lower, problem.upper)
    lower, upper = np.maximum(problem.lower, start - radius), np.minimum(problem.upper, start + radius)
    enough = -np.inf if problem.goal.largest_swing else ENOUGH
    fit = fit_minimax(
        model, problem.goal, start, lower, upper, enough=enough, reluctance=0 if plain else _RELUCTANCE
    )
    return Step(fit.x, fit.curve)
