"""New equations from old: those of one more orbital, derivatives, and the non-linear part."""

from collections.abc import Container, Iterable, Mapping, Sequence
from functools import cache

from hpc_lccsd.tensors.expressions import Expression, Node, Product, Term, node_of


def in_order(outputs: Iterable[Expression], known: Container[Node] = ()) -> list[Node]:
    """Every node that is not `known`, after its operands."""
    found: dict[Node, None] = {}
    _visit((term for output in outputs for term in output.terms), known, found)
    return list(found)


def _visit(terms: Iterable[Term], known: Container[Node], found: dict[Node, None]) -> None:
    for term in terms:
        if term.node not in found and term.node not in known:
            _visit(term.node.operands, known, found)
            found[term.node] = None


def _total(indices: str, parts: Iterable[Expression]) -> Expression:
    return sum(parts, Expression(indices))


def _plain(term: Term) -> Expression:
    return Expression(term.indices, (term,))


def with_line_replaced(
    output: Expression, index: str, amplitudes: Mapping[Expression, Mapping[int, Expression]]
) -> Expression:
    """The output with an extra orbital at `index`, which has no energy and no integrals.

    Its line runs unbroken to one input, so the result is linear in the inputs that carry it.
    amplitudes[input][axis] is the input with the extra orbital on that axis. The line must not run
    through an input that stands for the identity, where it would end.
    """
    given = {node_of(symbol): by_axis for symbol, by_axis in amplitudes.items()}

    def replaced(term: Term, index: str) -> Expression:
        return term.factor * follow(term.node, term.indices.index(index))[term.indices]

    @cache
    def follow(node: Node, axis: int) -> Expression:
        if not node.operands:
            return given.get(node, {}).get(axis, Expression(node.indices))
        line = node.indices[axis]
        if isinstance(node, Product):
            a, b = (replaced(t, line) if line in t.indices else _plain(t) for t in node.operands)
            return a * b
        return _total(node.indices, (replaced(term, line) for term in node.operands))

    return _total(output.indices, (replaced(term, index) for term in output.terms))


def gradient(scalar: Expression, inputs: Sequence[Expression]) -> list[Expression]:
    """The left form: d scalar / d input, with legs that are dual to the input's.

    With scalar = l . (J x), this is l J. An input's components count as independent, so the
    caller antisymmetrizes.
    """
    nodes, needed = in_order([scalar]), {node_of(symbol) for symbol in inputs}
    for node in nodes:
        if any(term.node in needed for term in node.operands):
            needed.add(node)
    derivatives = {node: Expression(node.indices) for node in needed}
    units = dict.fromkeys(needed, 0.0)  # the slope of a node that is a plain term of the scalar

    def pass_down(term: Term, derivative: Expression, unit: float = 0.0) -> None:
        if term.node in needed:
            derivatives[term.node] += (
                term.factor * derivative.ordered(term.indices)[term.node.indices]
            )
            units[term.node] += term.factor * unit

    for term in scalar.terms:
        pass_down(term, Expression(""), 1.0)
    for node in (node for node in reversed(nodes) if node in needed):
        derivative, unit = derivatives[node].as_one(), units[node]
        if isinstance(node, Product):
            for term, other in (node.operands, node.operands[::-1]):
                through = derivative * _plain(other)
                pass_down(term, through + unit * _plain(other) if unit else through)
        else:
            for term in node.operands:
                pass_down(term, derivative, unit)
    return [derivatives[node_of(symbol)] for symbol in inputs]


def by_degree(output: Expression, inputs: Sequence[Expression]) -> list[Expression]:
    """The parts that are constant, linear, and of higher degree in these inputs."""
    counted = {node_of(symbol) for symbol in inputs}

    def parts(term: Term) -> list[Expression]:
        return [term.factor * part[term.indices] for part in follow(term.node)]

    def added(indices: str, terms: Sequence[Term]) -> list[Expression]:
        return [_total(indices, (parts(term)[degree] for term in terms)) for degree in range(3)]

    @cache
    def follow(node: Node) -> list[Expression]:
        zero = Expression(node.indices)
        if node in counted:
            return [zero, node.expression, zero]
        if not any(part for term in node.operands for part in parts(term)[1:]):
            return [node.expression, zero, zero]
        if not isinstance(node, Product):
            return added(node.indices, node.operands)
        (a0, a1, a2), (b0, b1, b2) = map(parts, node.operands)
        return [a0 * b0, a1 * b0 + a0 * b1, (a1 + a2) * (b1 + b2) + a2 * b0 + a0 * b2]

    return added(output.indices, output.terms)


def tangent(output: Expression, changes: Mapping[Expression, Expression]) -> Expression:
    """The first-order change of the output. Each input's change has one more leg, which is last."""
    given, extra = {node_of(symbol): change for symbol, change in changes.items()}, "+"

    def changed(term: Term) -> Expression:
        return term.factor * follow(term.node)[term.indices + extra]

    @cache
    def follow(node: Node) -> Expression:
        indices = node.indices + extra
        if not node.operands:
            return given.get(node, Expression(indices))
        if isinstance(node, Product):
            a, b = node.operands
            return _total(indices, (changed(a) * _plain(b), _plain(a) * changed(b)))
        return _total(indices, map(changed, node.operands))

    return _total(output.indices + extra, map(changed, output.terms))
