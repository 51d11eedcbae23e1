"""Vector instructions for the kernels that keep a block of sums in registers.

numba's own vectorizer does not hold more than one such sum across a loop.
"""

from collections.abc import Callable, Mapping
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from hpc_lccsd.kernels.cache import target

_FEATURES = target()[2]
LANES = 8 if "+avx512f" in _FEATURES else 4 if "+avx" in _FEATURES else 2
REGISTERS = 32 if LANES == 8 or "+neon" in _FEATURES else 16

I64, _I32, _REAL = ir.IntType(64), ir.IntType(32), ir.DoubleType()
_VECTOR = ir.VectorType(_REAL, LANES)


class Emitter:
    """Writes LLVM code. Addresses and strides are in bytes."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def _call(self, name: str, result: Any, *values: Any) -> Any:
        signature = ir.FunctionType(result, [value.type for value in values])
        function = cgutils.get_or_insert_function(self.builder.module, signature, f"llvm.{name}")
        return self.builder.call(function, values)

    def _splat(self, value: Any) -> Any:
        one = self.builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _I32(0))
        return self.builder.shuffle_vector(one, one, ir.VectorType(_I32, LANES)(None))

    def pointer(self, address: Any) -> Any:
        return self.builder.inttoptr(address, ir.IntType(8).as_pointer())

    def moved(self, pointer: Any, count: Any, stride: Any) -> Any:
        count, stride = (I64(x) if isinstance(x, int) else x for x in (count, stride))
        return self.builder.gep(pointer, [self.builder.mul(count, stride)])

    def first_lanes(self, count: Any) -> Any:
        lanes = ir.VectorType(I64, LANES)(list(range(LANES)))
        return self.builder.icmp_signed("<", lanes, self._splat(count))

    def integer(self, pointer: Any, index: Any) -> Any:
        at = self.moved(pointer, index, 8)
        return self.builder.load(self.builder.bitcast(at, I64.as_pointer()))

    def broadcast(self, pointer: Any) -> Any:
        return self._splat(self.builder.load(self.builder.bitcast(pointer, _REAL.as_pointer())))

    def _vector_at(self, pointer: Any, index: int) -> Any:
        return self.builder.bitcast(self.moved(pointer, index, 8 * LANES), _VECTOR.as_pointer())

    def load(self, pointer: Any, index: int = 0, mask: Any = None) -> Any:
        at = self._vector_at(pointer, index)
        if mask is None:
            return self.builder.load(at, align=8)
        return self._call(f"masked.load.v{LANES}f64.p0", _VECTOR, at, _I32(8), mask, _VECTOR(None))

    def store(self, total: Any, pointer: Any, index: int = 0, mask: Any = None) -> None:
        value, at = self.builder.load(total), self._vector_at(pointer, index)
        if mask is None:
            self.builder.store(value, at, align=8)
        else:
            self._call(f"masked.store.v{LANES}f64.p0", ir.VoidType(), value, at, _I32(8), mask)

    def prefetch(self, pointer: Any, to_write: bool = False) -> None:
        """A hint, which is harmless at any address. What is only read stays out of level 1."""
        self._call(
            "prefetch.p0", ir.VoidType(), pointer, _I32(int(to_write)), _I32(2 + to_write), _I32(1)
        )

    def zero(self) -> Any:
        """A new sum."""
        return cgutils.alloca_once_value(self.builder, _VECTOR(None))

    def add_product(self, total: Any, left: Any, right: Any) -> None:
        values = left, right, self.builder.load(total)
        self.builder.store(self._call(f"fmuladd.v{LANES}f64", _VECTOR, *values), total)

    def switch(self, key: Any, cases: Mapping[int, Callable[[], None]]) -> None:
        end = self.builder.append_basic_block()
        switch = self.builder.switch(key, end)
        for value, emit in cases.items():
            switch.add_case(value, block := self.builder.append_basic_block())
            self.builder.position_at_end(block)
            emit()
            self.builder.branch(end)
        self.builder.position_at_end(end)
