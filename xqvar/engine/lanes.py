"""Sixteen floats as one value, for compiled loops.

A loop that the compiler vectorises by itself pays for a scalar remainder and a sum across the
register at the end of each row, and is slow to compile. With these, a kernel keeps its sums in
registers over a whole box. LLVM maps them to the vectors that the processor has.

Lanes add, subtract, multiply and have ``abs``. numba's disk cache does
not see a change made here: touch the files of the kernels too.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import lower_builtin, models, register_model, type_callable

from xqvar.jit import Compiled

WIDTH = 16  # of float32, the widest register there is

_INT = ir.IntType(32)

Values = Sequence[ir.Value]
Typed = tuple[Signature, Callable]  # what an intrinsic makes of its arguments' types, and its code
intrinsic: Callable[[Callable[..., Typed]], Compiled] = extending.intrinsic


class LanesType(types.Type):
    """numba's type for ``WIDTH`` floats of one ``dtype``."""

    def __init__(self, dtype: types.Type) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


if TYPE_CHECKING:

    class Lanes:
        """How a kernel sees a value of that type."""

        def __add__(self, other: "Lanes") -> "Lanes": ...
        def __sub__(self, other: "Lanes") -> "Lanes": ...
        def __mul__(self, other: "Lanes") -> "Lanes": ...
        def __abs__(self) -> "Lanes": ...
else:
    Lanes = LanesType


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: LanesType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, WIDTH))


def _splat(builder: ir.IRBuilder, scalar: ir.Value) -> ir.Value:
    vector = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
    first = builder.insert_element(vector, scalar, _INT(0))
    return builder.shuffle_vector(first, vector, ir.Constant(ir.VectorType(_INT, WIDTH), None))


def _suffix(vector: ir.VectorType) -> str:
    return f"v{WIDTH}{vector.element.intrinsic_name}"


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, arguments: Values) -> ir.Value:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _across(builder: ir.IRBuilder, vector: ir.Value, combine: Callable) -> ir.Value:
    """Fold the lanes into one, half upon half."""
    width = WIDTH
    while width > 1:
        width //= 2
        halves = [
            ir.Constant(ir.VectorType(_INT, width), list(range(start, start + width)))
            for start in (0, width)
        ]
        vector = combine(*(builder.shuffle_vector(vector, vector, half) for half in halves))
    return builder.extract_element(vector, _INT(0))


def _lesser(builder: ir.IRBuilder, one: ir.Value, other: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered("<", one, other), one, other)


def _address(
    context: BaseContext, builder: ir.IRBuilder, kind: types.Array, array: ir.Value, at: ir.Value
) -> ir.Value:
    element = builder.gep(context.make_array(kind)(context, builder, array).data, [at])
    return builder.bitcast(element, context.get_value_type(LanesType(kind.dtype)).as_pointer())


def _first(builder: ir.IRBuilder, count: ir.Value) -> ir.Value:
    """A mask of the first ``count`` lanes."""
    index = ir.Constant(ir.VectorType(_INT, WIDTH), list(range(WIDTH)))
    return builder.icmp_signed("<", index, _splat(builder, builder.trunc(count, _INT)))


@intrinsic
def load(typing: object, array: types.Array, at: types.Type, count: types.Type) -> Typed:
    """``count`` items of a contiguous array from the flat index ``at``, then NaN."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        vector = context.get_value_type(signature.return_type)
        address = _address(context, builder, array, *arguments[:2])
        missing = ir.Constant(vector, [float("nan")] * WIDTH)
        operands = [address, _INT(1), _first(builder, arguments[2]), missing]
        return _call(builder, f"llvm.masked.load.{_suffix(vector)}.p0", vector, operands)

    return LanesType(array.dtype)(array, types.int64, types.int64), emit


@intrinsic
def store(
    typing: object, array: types.Array, at: types.Type, count: types.Type, lanes: LanesType
) -> Typed:
    """Write the first ``count`` lanes to a contiguous array, from the flat index ``at``."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> None:
        value = arguments[3]
        address = _address(context, builder, array, *arguments[:2])
        operands = [value, address, _INT(1), _first(builder, arguments[2])]
        _call(builder, f"llvm.masked.store.{_suffix(value.type)}.p0", ir.VoidType(), operands)

    return types.void(array, types.int64, types.int64, LanesType(array.dtype)), emit


@intrinsic
def prefetch(typing: object, array: types.Array, at: types.Type) -> Typed:
    """Ask for the cache line at the flat index ``at``, which may lie outside the array."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> None:
        address = builder.bitcast(_address(context, builder, array, *arguments), cgutils.voidptr_t)
        hints = [_INT(0), _INT(2), _INT(1)]  # to read, into the second level, data
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), [address, *hints])

    return types.void(array, types.int64), emit


@intrinsic
def full(typing: object, like: LanesType, value: types.Type) -> Typed:
    """``value`` in every lane, in the precision of ``like``: an array, or other lanes."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        return _splat(builder, arguments[1])

    return LanesType(like.dtype)(like, like.dtype), emit


@intrinsic
def cast(typing: object, like: LanesType, lanes: LanesType) -> Typed:
    """The lanes in the precision of ``like``."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        if like.dtype == lanes.dtype:
            return arguments[1]
        convert = builder.fpext if like.dtype == types.float64 else builder.fptrunc
        return convert(arguments[1], context.get_value_type(signature.return_type))

    return LanesType(like.dtype)(like, lanes), emit


@intrinsic
def multiply_add(typing: object, first: LanesType, second: LanesType, addend: LanesType) -> Typed:
    """``first * second + addend``, in one instruction where there is one."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        vector = arguments[0].type
        return _call(builder, f"llvm.fmuladd.{_suffix(vector)}", vector, arguments)

    return first(first, first, first), emit


@intrinsic
def if_at_most(
    typing: object, value: LanesType, bound: LanesType, then: LanesType, otherwise: LanesType
) -> Typed:
    """Lane by lane, ``then if value <= bound else otherwise``. NaN is at most nothing."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        return builder.select(builder.fcmp_ordered("<=", *arguments[:2]), *arguments[2:])

    return then(value, value, then, then), emit


@intrinsic
def lesser(typing: object, one: LanesType, other: LanesType) -> Typed:
    """Lane by lane, the lesser of the two; ``other`` where ``one`` is NaN."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        return _lesser(builder, *arguments)

    return one(one, one), emit


@intrinsic
def total(typing: object, lanes: LanesType) -> Typed:
    """The sum of the lanes."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        return _across(builder, arguments[0], builder.fadd)

    return lanes.dtype(lanes), emit


@intrinsic
def least(typing: object, lanes: LanesType) -> Typed:
    """The least of the lanes, none of which is NaN."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        return _across(builder, arguments[0], partial(_lesser, builder))

    return lanes.dtype(lanes), emit


def _define(operation: Callable, instruction: str) -> None:
    @type_callable(operation)
    def typed(context: Context) -> Callable:
        return lambda one, other: one if isinstance(one, LanesType) and one == other else None

    @lower_builtin(operation, LanesType, LanesType)
    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
    ) -> ir.Value:
        return getattr(builder, instruction)(*arguments)


for _operation, _in_place, _instruction in [
    (operator.add, operator.iadd, "fadd"),
    (operator.sub, operator.isub, "fsub"),
    (operator.mul, operator.imul, "fmul"),
]:
    _define(_operation, _instruction)
    _define(_in_place, _instruction)


@type_callable(abs)
def _type_abs(context: Context) -> Callable:
    return lambda lanes: lanes if isinstance(lanes, LanesType) else None


@lower_builtin(abs, LanesType)
def _abs(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values
) -> ir.Value:
    vector = arguments[0].type
    return _call(builder, f"llvm.fabs.{_suffix(vector)}", vector, arguments)
