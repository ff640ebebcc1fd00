"""The values and derivatives of all terms of one shape, in a CasADi graph.

CasADi's cost for a call, and for each instruction in it, is many times that of the arithmetic. So
a shape is differentiated as a scalar, and its instructions are then restated on whole vectors.
"""

from functools import cache
from typing import Any, NamedTuple

import casadi
import numpy as np

from meshbench.solvers.problem.matrices import Shape, evaluate_shape

# A longer shape, such as the norm of a whole vector, has few terms, and is called for each.
_MOST_INSTRUCTIONS = 1000


class Evaluated(NamedTuple):
    """Each is columns that, end to end, give one quantity for all terms, and then the next."""

    values: list[Any]
    gradients: list[Any]
    hessians: list[Any]


class Differentiated:
    """A shape with its gradient, and the non-zeros in the upper triangle of its Hessian."""

    def __init__(self, shape: Shape, arity: int) -> None:
        z = casadi.SX.sym("z", arity)
        value = evaluate_shape(shape, iter(casadi.vertsplit(z)), casadi)
        hessian, gradient = casadi.hessian(value, z)
        hessian = casadi.triu(hessian)
        self.hessian_places = np.array(hessian.sparsity().get_triplet(), np.int64).reshape(2, -1)
        entries = casadi.sparsity_cast(hessian, casadi.Sparsity.dense(hessian.nnz(), 1))
        outputs = [casadi.densify(value), casadi.densify(gradient), entries]
        whole = casadi.Function("term", [z], outputs, {"cse": True})
        self._steps, self._functions = [], []
        if whole.n_instructions() <= _MOST_INSTRUCTIONS:
            self._steps = [_instruction(whole, step) for step in range(whole.n_instructions())]
        else:
            self._functions = [casadi.Function("term", [z], [each]) for each in outputs]

    def of(self, arguments: list[Any]) -> Evaluated:
        """Each argument is a column, with a number for each term."""
        if self._functions:
            table = casadi.hcat(arguments).T
            found = (each.map(table.size2())(table) for each in self._functions)
            return Evaluated(*([casadi.vec(each.T)] for each in found))
        work, dense = {}, arguments[0].sparsity()
        results: list[dict[int, Any]] = [{}, {}, {}]
        for operation, source, target in self._steps:
            if operation == casadi.OP_CONST:
                work[target[0]] = source
            elif operation == casadi.OP_INPUT:
                work[target[0]] = arguments[source[1]]
            elif operation == casadi.OP_OUTPUT:
                results[target[0]][target[1]] = _spread(work[source[0]], dense)
            elif len(source) == 1:
                work[target[0]] = casadi.MX.unary(operation, work[source[0]])
            else:
                work[target[0]] = casadi.MX.binary(operation, work[source[0]], work[source[1]])
        return Evaluated(*([each[at] for at in sorted(each)] for each in results))


differentiated = cache(Differentiated)


def _instruction(function: Any, step: int) -> tuple[int, Any, list[int]]:
    operation, target = function.instruction_id(step), function.instruction_output(step)
    if operation == casadi.OP_CONST:
        return operation, casadi.MX(function.instruction_constant(step)), target
    return operation, function.instruction_input(step), target


def _spread(result: Any, dense: Any) -> Any:
    """A constant is one number for all terms, and CasADi leaves out what it knows to be zero."""
    if result.nnz() == dense.nnz():
        return result
    return casadi.MX(dense, result) if result.is_scalar(True) else casadi.MX(dense, casadi.MX(0))
