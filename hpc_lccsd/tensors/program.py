"""Evaluating expressions, again and again, for new values of some of their inputs."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from hpc_lccsd.tensors.derived import in_order
from hpc_lccsd.tensors.expressions import Expression, Node, Product, Sum, node_of
from hpc_lccsd.tensors.operations import Form, contract, forms_for_product
from hpc_lccsd.tensors.packed import products as packed
from hpc_lccsd.tensors.packed.products import Value


class Program:
    """Whatever depends on the `fixed` inputs alone is computed in the first call, and kept in the
    forms that the products need. Anything else is freed after its last use. Calls are collective.
    """

    def __init__(self, outputs: Sequence[Expression], fixed: Mapping[Expression, Value]) -> None:
        if not all(outputs):
            raise ValueError("an output is zero, so its legs are unknown")
        self._outputs = [Sum(output.indices, output.terms) for output in outputs]
        self._fixed = {node_of(symbol): tensor for symbol, tensor in fixed.items()}
        self._nodes = in_order((node.expression for node in self._outputs), self._fixed)
        self._constant = set(self._fixed)
        for node in self._nodes:
            if node.operands and all(term.node in self._constant for term in node.operands):
                self._constant.add(node)
        self._constant -= set(self._outputs)
        self._held: dict[tuple[Node, int], Any] = {}  # by user, and place among its operands

    @property
    def constants(self) -> dict[Expression, Value]:
        """What it has kept, as fixed inputs for another program that has the same ones."""
        return {user.operands[i].node.expression: value for (user, i), value in self._held.items()}

    def __call__(self, inputs: Mapping[Expression, Value]) -> list[Any]:
        values = self._fixed | {node_of(symbol): tensor for symbol, tensor in inputs.items()}
        self._fixed = {}
        uses = Counter(term.node for node in self._nodes for term in node.operands)
        forms: dict[Node, dict[Form, Any]] = {}
        for node in self._nodes:
            if not node.operands:
                continue
            operands = [
                self._held.get((node, i)) or values[term.node]
                for i, term in enumerate(node.operands)
            ]
            values[node] = self._evaluate(node, operands, forms)
            for i, term in enumerate(node.operands):
                if term.node in self._constant and node not in self._constant:
                    self._held[node, i] = operands[i]
                uses[term.node] -= 1
                if not uses[term.node]:
                    values.pop(term.node, None)
                    forms.pop(term.node, None)
            del operands
        self._nodes = [node for node in self._nodes if node not in self._constant]
        return [values[node] for node in self._outputs]

    @staticmethod
    def _evaluate(node: Node, operands: list[Any], forms: dict[Node, dict[Form, Any]]) -> Any:
        """A product's operands are replaced by the forms that it used."""
        if not isinstance(node, Product):
            return packed.combine(
                [
                    (term.factor, tensor.transposed(tuple(map(term.indices.index, node.indices))))
                    for term, tensor in zip(node.operands, operands, strict=True)
                ]
            )
        a, b = node.operands
        if packed.is_packed(operands[0], a.indices, operands[1], b.indices):
            return packed.contract(operands[0], a.indices, operands[1], b.indices)
        for i, form in enumerate(forms_for_product(operands[0], a.indices, operands[1], b.indices)):
            known = forms.setdefault(node.operands[i].node, {})
            operands[i] = known[form] = known.get(form) or form.of(operands[i])
        return contract(operands[0], a.indices, operands[1], b.indices)


def constants_of(
    outputs: Sequence[Expression], fixed: Mapping[Expression, Value]
) -> dict[Expression, Value]:
    """All that the outputs take from these inputs, computed once for several programs."""
    whole = Program(outputs, fixed)
    users = (node for node in whole._nodes if node not in whole._constant)
    used = (term.node for node in users for term in node.operands)
    parts = [node.expression for node in dict.fromkeys(used) if node in whole._constant]
    return dict(zip(parts, Program(parts, fixed)({}), strict=True))


def evaluate(output: Expression, inputs: Mapping[Expression, Value]) -> Any:
    return Program([output], {})(inputs)[0]
