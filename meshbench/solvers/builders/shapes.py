"""Read a Pyomo expression as a shape of affine arguments.

This is by direct recursion. Pyomo's own visitors and its NL writer cost more than a solve.
"""

from typing import Any

import pyomo.core as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr as nodes

from meshbench.solvers.problem.matrices import FUNCTIONS, SQUARE, Shape

NUMBERS = (float, int)
NONLINEAR = frozenset({nodes.PowExpression, nodes.ProductExpression, nodes.DivisionExpression})
_AFFINE = frozenset({VarData, nodes.MonomialTermExpression, nodes.LinearExpression, *NUMBERS})


class UnknownFunction(Exception):
    pass


class ShapeWalker:
    def __init__(self) -> None:
        # Subexpressions that rows share. Each is kept, or its `id` could be given to another.
        self.seen: dict[int, tuple[Any, tuple[Shape, list[Any]]]] = {}

    def operand(self, node: Any) -> tuple[Shape, list[Any]]:
        raise NotImplementedError

    def value(self, constant: Any) -> Any:
        return constant if constant.__class__ in NUMBERS else pyo.value(constant)

    def scaled(self, node: Any) -> tuple[Any, Any] | None:
        """Give the factor and the rest, if a node only scales another."""
        kind = node.__class__
        if kind is nodes.ProductExpression:
            left, right = node.args
            if is_constant(left):
                return self.value(left), right
            if is_constant(right):
                return self.value(right), left
            if left.__class__ is nodes.MonomialTermExpression and left.args[1] is right:
                return self.value(left.args[0]), right**2  # from c * x * x
        elif kind is nodes.NegationExpression:
            return -1.0, node.args[0]
        elif kind is nodes.DivisionExpression:
            if is_constant(node.args[1]):
                return 1 / self.value(node.args[1]), node.args[0]
        elif not is_constant(node) and (meant := _stands_for(node)) is not None:
            return 1.0, meant
        return None

    def nonlinear(self, node: Any) -> tuple[Shape, list[Any]]:
        found = self.seen.get(id(node))
        if found is None:
            found = self.seen[id(node)] = node, self.shape(node)
        return found[1]

    def shape(self, node: Any) -> tuple[Shape, list[Any]]:
        kind, operands = node.__class__, node.args
        if kind is nodes.PowExpression:
            if is_constant(operands[1]):
                shape, arguments = self.operand(operands[0])
                return ("power", shape, float(self.value(operands[1]))), arguments
            operation = "raised"
        elif kind is nodes.ProductExpression:
            if operands[0] is operands[1] and is_affine(operands[0]):
                return SQUARE, self.operand(operands[0])[1]
            operation = "product"
        elif kind is nodes.DivisionExpression:
            operation = "quotient"
        elif kind is nodes.SumExpression:
            operation = "sum"
        elif kind is nodes.NegationExpression:
            operation, operands = "product", (-1.0, operands[0])
        elif (meant := _stands_for(node)) is not None:
            return self.operand(meant)
        elif (operation := node.getname().replace("abs", "fabs")) not in FUNCTIONS:
            raise UnknownFunction(f"the built-in solvers cannot take `{node.getname()}`")
        shapes, arguments = [operation], []
        for operand in operands:
            shape, more = self.operand(operand)
            shapes.append(shape)
            arguments += more
        return tuple(shapes), arguments


def is_constant(node: Any) -> bool:
    kind = node.__class__
    if kind in NUMBERS or kind in NONLINEAR or kind is VarData:
        return kind in NUMBERS
    return not hasattr(node, "is_potentially_variable") or not node.is_potentially_variable()


def is_affine(node: Any) -> bool:
    kind = node.__class__
    if kind in _AFFINE or kind is nodes.PowExpression:
        return kind in _AFFINE
    if kind is nodes.SumExpression or kind is nodes.NegationExpression:
        return all(map(is_affine, node.args))
    if kind in NONLINEAR:
        left, right = node.args
        if is_constant(right):
            return is_affine(left)
        return kind is nodes.ProductExpression and is_constant(left) and is_affine(right)
    if is_constant(node) or node.is_variable_type():
        return True
    meant = _stands_for(node)
    return meant is not None and is_affine(meant)


def _stands_for(node: Any) -> Any:
    """Give the content of a named expression, or the branch that an `Expr_if` of data takes."""
    if node.is_named_expression_type():
        return node.expr
    if isinstance(node, nodes.Expr_ifExpression) and is_constant(node.args[0]):
        condition, if_true, if_false = node.args
        return if_true if pyo.value(condition) else if_false
    return None
