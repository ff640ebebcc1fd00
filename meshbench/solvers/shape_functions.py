"""A shape's value and derivatives, as CasADi functions of a batch of terms.

CasADi's cost for a call, and for each instruction in it, is many times that of the arithmetic. So
a shape is differentiated as a scalar, and its instructions are then restated on vectors.
"""

from functools import cache
from typing import Any, NamedTuple

import casadi
import numpy as np

from meshbench.solvers.problem import Shape, Terms, evaluate_shape


class ShapeFunctions(NamedTuple):
    """Each takes and gives rows, in which the numbers of one term follow those of the last."""

    batch: int
    value: Any
    gradient: Any
    hessian: Any  # its structural non-zeros, times a multiplier
    hessian_places: np.ndarray  # the two argument positions of each non-zero


def _batch_size(arity: int) -> int:
    # A wide shape, such as the norm of a whole vector, has few terms and a large Hessian.
    return 64 if arity <= 12 else 1


def whole_batches(terms: Terms, chosen: np.ndarray) -> Terms:
    """The terms that a mask chooses, filled up with weightless copies of the last."""
    places = np.flatnonzero(chosen)
    lacking = -len(places) % _batch_size(terms.arguments.shape[1])
    filled = terms.only(np.append(places, np.full(lacking, places[-1])))
    filled.weights[len(places) :] = 0
    return filled


@cache
def shape_functions(shape: Shape, arity: int) -> ShapeFunctions:
    z, multiplier = casadi.SX.sym("z", 1, arity), casadi.SX.sym("multiplier")
    value = evaluate_shape(shape, iter(casadi.horzsplit(z)), casadi)
    hessian, gradient = casadi.hessian(value, z.T)
    entries = multiplier * casadi.horzcat(casadi.SX(1, 0), *hessian.nonzeros())
    batch = _batch_size(arity)
    return ShapeFunctions(
        batch,
        _batched([z], value, batch),
        _batched([z], gradient.T, batch),
        _batched([z, multiplier], entries, batch),
        np.array(hessian.sparsity().get_triplet(), dtype=np.int64).reshape(2, -1),
    )


def _batched(inputs: list[Any], output: Any, batch: int) -> Any:
    scalar = casadi.Function("term", inputs, [casadi.densify(output)], {"cse": True})
    if batch == 1:
        return scalar
    rows = [casadi.MX.sym("row", 1, batch * each.numel()) for each in inputs]
    work, results = {}, [None] * output.numel()
    for step in range(scalar.n_instructions()):
        operation = scalar.instruction_id(step)
        source, target = scalar.instruction_input(step), scalar.instruction_output(step)
        if operation == casadi.OP_CONST:
            work[target[0]] = casadi.MX(scalar.instruction_constant(step))
        elif operation == casadi.OP_INPUT:
            work[target[0]] = rows[source[0]][0, source[1] :: inputs[source[0]].numel()]
        elif operation == casadi.OP_OUTPUT:
            result = casadi.densify(work[source[0]])
            results[target[1]] = casadi.repmat(result, 1, batch // result.numel())
        else:
            apply = casadi.MX.unary if len(source) == 1 else casadi.MX.binary
            work[target[0]] = apply(operation, *(work[each] for each in source))
    table = casadi.vertcat(casadi.MX(0, batch), *results)
    return casadi.Function("batch", rows, [casadi.vec(table).T])
