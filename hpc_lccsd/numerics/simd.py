"""Vector instructions for the kernels that keep a block of sums in registers.

numba's own vectorizer does not hold more than one such sum across a loop.
"""

from collections.abc import Callable, Mapping
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hpc_lccsd.numerics.arrays import DOUBLE, Precision, by_precision
from hpc_lccsd.numerics.kernel_cache import target

_FEATURES = target()[2]
VECTOR_BYTES = 64 if "+avx512f" in _FEATURES else 32 if "+avx" in _FEATURES else 16
REGISTERS = 32 if VECTOR_BYTES == 64 or "+neon" in _FEATURES else 16
LANES = by_precision(lambda precision: VECTOR_BYTES // precision.itemsize)
WORD = by_precision(lambda precision: precision.itemsize)

I64, _I32 = ir.IntType(64), ir.IntType(32)


class Emitter:
    """Writes LLVM code. Addresses and strides are in bytes."""

    def __init__(self, builder: Any, precision: Precision) -> None:
        self.builder, self.word = builder, precision.itemsize
        self.lanes = VECTOR_BYTES // self.word
        self.real = ir.DoubleType() if self.word == 8 else ir.FloatType()
        self._vector = ir.VectorType(self.real, self.lanes)
        self._suffix = f"v{self.lanes}f{8 * self.word}"

    def _call(self, name: str, result: Any, *values: Any) -> Any:
        signature = ir.FunctionType(result, [value.type for value in values])
        function = cgutils.get_or_insert_function(self.builder.module, signature, f"llvm.{name}")
        return self.builder.call(function, values)

    def _splat(self, value: Any) -> Any:
        one = self.builder.insert_element(
            ir.VectorType(value.type, self.lanes)(None), value, _I32(0)
        )
        return self.builder.shuffle_vector(one, one, ir.VectorType(_I32, self.lanes)(None))

    def pointer(self, address: Any) -> Any:
        return self.builder.inttoptr(address, ir.IntType(8).as_pointer())

    def moved(self, pointer: Any, count: Any, stride: Any) -> Any:
        count, stride = (I64(x) if isinstance(x, int) else x for x in (count, stride))
        return self.builder.gep(pointer, [self.builder.mul(count, stride)])

    def first_lanes(self, count: Any) -> Any:
        lanes = ir.VectorType(_I32, self.lanes)(list(range(self.lanes)))
        return self.builder.icmp_signed("<", lanes, self._splat(self.builder.trunc(count, _I32)))

    def integer(self, pointer: Any, index: Any) -> Any:
        at = self.moved(pointer, index, 8)
        return self.builder.load(self.builder.bitcast(at, I64.as_pointer()))

    def broadcast(self, pointer: Any) -> Any:
        return self._splat(self.builder.load(self.builder.bitcast(pointer, self.real.as_pointer())))

    def _vector_at(self, pointer: Any, index: int) -> Any:
        return self.builder.bitcast(
            self.moved(pointer, index, VECTOR_BYTES), self._vector.as_pointer()
        )

    def load(self, pointer: Any, index: int = 0, mask: Any = None) -> Any:
        at = self._vector_at(pointer, index)
        if mask is None:
            return self.builder.load(at, align=self.word)
        return self._call(
            f"masked.load.{self._suffix}.p0",
            self._vector,
            at,
            _I32(self.word),
            mask,
            self._vector(None),
        )

    def store(self, total: Any, pointer: Any, index: int = 0, mask: Any = None) -> None:
        value, at = self.builder.load(total), self._vector_at(pointer, index)
        if mask is None:
            self.builder.store(value, at, align=self.word)
        else:
            self._call(
                f"masked.store.{self._suffix}.p0", ir.VoidType(), value, at, _I32(self.word), mask
            )

    def prefetch(self, pointer: Any, to_write: bool = False) -> None:
        """A hint, which is harmless at any address. What is only read stays out of level 1."""
        self._call(
            "prefetch.p0", ir.VoidType(), pointer, _I32(int(to_write)), _I32(2 + to_write), _I32(1)
        )

    def zero(self) -> Any:
        """A new sum."""
        return cgutils.alloca_once_value(self.builder, self._vector(None))

    def add_product(self, total: Any, left: Any, right: Any) -> None:
        values = left, right, self.builder.load(total)
        self.builder.store(self._call(f"fmuladd.{self._suffix}", self._vector, *values), total)

    def switch(self, key: Any, cases: Mapping[int, Callable[[], None]]) -> None:
        end = self.builder.append_basic_block()
        switch = self.builder.switch(key, end)
        for value, emit in cases.items():
            switch.add_case(value, block := self.builder.append_basic_block())
            self.builder.position_at_end(block)
            emit()
            self.builder.branch(end)
        self.builder.position_at_end(end)


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """For a kernel to call: start to fetch the cache line at this address."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        e = Emitter(builder, DOUBLE)
        e.prefetch(e.pointer(values[0]), to_write=True)

    return types.void(types.int64), emit


@by_precision
def scaled_copy(precision: Precision) -> Any:
    """For a kernel to call, with three addresses and a count of at most LANES: out = a * b."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        e = Emitter(builder, precision)
        (a, b, out), mask = map(e.pointer, values[:3]), e.first_lanes(values[3])
        product = builder.fmul(e.load(a, mask=mask), e.load(b, mask=mask))
        e.store(cgutils.alloca_once_value(builder, product), out, mask=mask)

    def copy(_: Any, a: Any, b: Any, out: Any, count: Any) -> Any:
        return types.void(*[types.int64] * 4), emit

    return intrinsic(copy)
