"""A problem's functions and exact sparse derivatives, as CasADi functions for Ipopt.

CasADi differentiates each shape once, as a scalar. Constant sparse maps then gather the arguments
of all terms and scatter the results, so no large expression is ever differentiated. On a small case
most of the time goes to CasADi's overhead for each call, so there are as few as can be.
"""

from itertools import accumulate, islice
from typing import Any

import casadi
import numpy as np

from meshbench.solvers.backends.ipopt import chain_rule
from meshbench.solvers.backends.ipopt.casadi_arrays import in_graph, joined
from meshbench.solvers.backends.ipopt.shape_functions import Evaluated, differentiated
from meshbench.solvers.problem.matrices import Problem, Terms


def nlp_functions(problem: Problem) -> tuple[dict[str, Any], dict[str, Any]]:
    """The first argument of `casadi.nlpsol`, and the options that supply its derivatives."""
    rows = problem.row_count
    f, g = chain_rule.Block(problem, range(rows, rows + 1)), chain_rule.Block(problem, range(rows))
    groups, jacobian = f.groups + g.groups, g.jacobian()
    places = [differentiated(terms.shape, terms.arity).hessian_places for terms in groups]
    factors, hessian = chain_rule.hessian(problem, groups, places)
    f_arguments, f_value, f_first, g_arguments, g_values, g_first, factors_of, second = in_graph(
        *(f.arguments, f.values, f.gradient()),
        *(g.arguments, g.values, jacobian.nonzeros),
        *(factors, hessian.nonzeros),
    )

    x, nothing = casadi.MX.sym("x", len(problem.start)), casadi.MX.sym("p", 0)
    lam_f, lam_g = casadi.MX.sym("lam_f"), casadi.MX.sym("lam_g", rows)
    of_f, of_g = _evaluate(f.groups, f_arguments(x)), _evaluate(g.groups, g_arguments(x))
    curvatures = casadi.MX.binary(
        casadi.OP_MUL, joined(of_f.hessians + of_g.hessians), factors_of(joined([lam_g, lam_f]))
    )
    grad_f = f_first(joined(of_f.gradients))
    jac_g = _filled(jacobian, g_first(joined(of_g.gradients)))
    hess_lag = _filled(hessian, second(curvatures))
    nlp = {"f": f_value(joined([x, *of_f.values])), "g": g_values(joined([x, *of_g.values]))}
    # Each first derivative has a place for its function's value too, which Ipopt never reads.
    return {"x": x, **nlp}, {
        "grad_f": casadi.Function("grad_f", [x, nothing], [casadi.MX(1, 1), grad_f]),
        "jac_g": casadi.Function("jac_g", [x, nothing], [casadi.MX(rows, 1), jac_g]),
        "hess_lag": casadi.Function("hess_lag", [x, nothing, lam_f, lam_g], [hess_lag]),
    }


def _evaluate(groups: list[Terms], arguments: Any) -> Evaluated:
    ends = [0, *accumulate(len(terms.rows) for terms in groups for _ in range(terms.arity))]
    columns = iter(casadi.vertsplit(arguments, ends) if len(ends) > 2 else [arguments])
    found = Evaluated([], [], [])
    for terms in groups:
        own = differentiated(terms.shape, terms.arity).of(list(islice(columns, terms.arity)))
        for parts, more in zip(found, own, strict=True):
            parts += more
    return found


def _filled(matrix: chain_rule.Matrix, nonzeros: Any) -> Any:
    pattern = np.concatenate([matrix.shape, [0], matrix.column_ends, matrix.rows])
    return casadi.MX(casadi.Sparsity.compressed(pattern.tolist()), nonzeros)
