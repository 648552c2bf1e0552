"""Numba types that hold one number, truth value or 3-vector for each of eight walkers.

LLVM's auto-vectoriser does not find the parallelism across walkers, so these types wrap LLVM vectors directly.
Kernels then read like scalar formulas and compile for SSE2, AVX2, AVX-512 or NEON alike. Plain numbers mix with
lanes, and lanes with vectors, by broadcasting.

Singles and sixes are the same in single precision, which has room for two numbers of each walker; see `singles`.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8

# What kernels are annotated with. The values exist only in compiled code.
Lanes = Any
Mask = Any
Vector = Any
Singles = Any
Sixes = Any

REALS = ir.VectorType(ir.DoubleType(), WIDTH)
WORDS = ir.VectorType(ir.IntType(64), WIDTH)
FLOATS = ir.VectorType(ir.FloatType(), 2 * WIDTH)
_INDEX = ir.IntType(32)
_FUSE = ("contract",)  # allow fused multiply-add, and no other change to the arithmetic


class LaneType(types.Type):
    """The Numba type of lanes, masks and vectors."""


lanes_type, mask_type, vector_type = LaneType("lanes"), LaneType("mask"), LaneType("vector")
singles_type, sixes_type = LaneType("singles"), LaneType("sixes")
_PARTS = {vector_type: lanes_type, sixes_type: singles_type}


@register_model(LaneType)
class _LaneModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lane_type: LaneType) -> None:
        layouts = {
            "lanes": REALS,
            "mask": ir.VectorType(ir.IntType(1), WIDTH),
            "vector": ir.ArrayType(REALS, 3),
            "singles": FLOATS,
            "sixes": ir.ArrayType(FLOATS, 3),
        }
        super().__init__(manager, lane_type, layouts[lane_type.name])


def instruction(result: Callable[..., Any] | types.Type) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(builder, *values)` into a function of lanes. `result` is its type, or maps argument types to it.

    Plain numbers arrive broadcast to lanes. Where the result is a vector or sixes, `emit` is called once per component.
    """

    def declare(emit: Callable[..., Any], function: Any = None) -> Any:
        function = function or emit

        def result_of(*kinds: types.Type) -> Any:
            return result if isinstance(result, types.Type) else result(*kinds)

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            def component(axis: int) -> Any:
                pairs = zip(signature.args, values, strict=True)
                layout = FLOATS if signature.return_type in (singles_type, sixes_type) else REALS
                return emit(builder, *(_as_lanes(context, builder, *pair, axis, layout) for pair in pairs))

            if signature.return_type in (vector_type, sixes_type):
                return cgutils.pack_array(builder, [component(axis) for axis in range(3)])
            return component(0)

        arity = emit.__code__.co_argcount - 1
        typers = (lambda a: result_of(a), lambda a, b: result_of(a, b), lambda a, b, c: result_of(a, b, c))
        type_callable(function)(lambda context: typers[arity - 1])
        if function is emit:
            lower_builtin(function, *[types.Any] * arity)(lower)
        elif arity == 1:
            lower_builtin(function, LaneType)(lower)
        else:
            for kinds in ((LaneType, LaneType), (LaneType, types.Number), (types.Number, LaneType)):
                lower_builtin(function, *kinds)(lower)
        return function

    return declare


def _as_lanes(context: Any, builder: Any, kind: types.Type, value: Any, axis: int, layout: Any = REALS) -> Any:
    if kind in (vector_type, sixes_type):
        return builder.extract_value(value, axis)
    if isinstance(kind, LaneType):
        return value
    number = context.cast(builder, value, kind, types.float64 if layout is REALS else types.float32)
    first = builder.insert_element(layout(None), number, _INDEX(0))
    return builder.shuffle_vector(first, layout(None), ir.VectorType(_INDEX, layout.count)(None))


def _widest(*kinds: types.Type) -> LaneType | None:
    return next((kind for kind in (sixes_type, singles_type, vector_type, lanes_type) if kind in kinds), None)


def _llvm(builder: Any, name: str, value: Any) -> Any:
    signature, count = ir.FunctionType(value.type, [value.type]), value.type.count
    name = f"llvm.{name}.v{count}f{64 * WIDTH // count}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [value])


def _declare_operators() -> None:
    def arithmetic(name: str) -> Callable[..., Any]:
        return lambda builder, a, b: getattr(builder, name)(a, b, flags=_FUSE)

    def comparison(symbol: str) -> Callable[..., Any]:
        return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)

    numeric: Any = instruction(_widest)
    compare: Any = instruction(lambda *kinds: mask_type if lanes_type in kinds else None)
    logical: Any = instruction(lambda *kinds: mask_type if mask_type in kinds else None)
    for name, llvm_name in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
        numeric(arithmetic(llvm_name), getattr(operator, name))
        numeric(arithmetic(llvm_name), getattr(operator, f"i{name}"))
    numeric(lambda builder, a: builder.fneg(a, flags=_FUSE), operator.neg)
    numeric(lambda builder, a: _llvm(builder, "fabs", a), abs)
    for name, symbol in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">=")):
        compare(comparison(symbol), getattr(operator, name))
    logical(lambda builder, a, b: builder.and_(a, b), operator.and_)
    logical(lambda builder, a, b: builder.or_(a, b), operator.or_)


_declare_operators()


@instruction(lanes_type)
def splat(builder: Any, number: Any) -> Any:
    """The same number in every lane."""
    return number


@instruction(vector_type)
def splat_vector(builder: Any, number: Any) -> Any:
    """The same number in every lane and component."""
    return number


@instruction(_widest)
def sqrt(builder: Any, value: Any) -> Any:
    return _llvm(builder, "sqrt", value)


@instruction(lambda mask, a, b: _widest(a, b, lanes_type))
def where(builder: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return builder.select(mask, chosen, otherwise)


@instruction(lanes_type)
def minimum(builder: Any, a: Any, b: Any) -> Any:
    """The smaller in each lane; `b` where either is NaN."""
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@instruction(lanes_type)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    """The larger in each lane; `b` where either is NaN."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@instruction(types.boolean)
def any_lane(builder: Any, mask: Any) -> Any:
    bits = ir.IntType(WIDTH)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


@instruction(types.boolean)
def every_lane(builder: Any, mask: Any) -> Any:
    bits = ir.IntType(WIDTH)
    return builder.icmp_unsigned("==", builder.bitcast(mask, bits), bits(2**WIDTH - 1))


def primitive(define: Callable[..., Any]) -> Any:
    """`numba.extending.intrinsic`, for callers that a type checker reads."""
    return intrinsic(define)


@primitive
def vector(typing: Any, x: Any, y: Any, z: Any) -> Any:
    """A vector from three lanes or numbers, or sixes from three singles."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return cgutils.pack_array(builder, [_as_lanes(context, builder, kind, value, 0) for kind, value in pairs])

    return (sixes_type if x == singles_type else vector_type)(x, y, z), lower


@primitive
def components(typing: Any, value: Any) -> Any:
    """A vector's (x, y, z), or the three singles of sixes."""
    return types.UniTuple(_PARTS[value], 3)(value), lambda context, builder, signature, values: values[0]


@primitive
def dot(typing: Any, a: Any, b: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, y, z = (builder.fmul(*(builder.extract_value(v, k) for v in values), flags=_FUSE) for k in range(3))
        return builder.fadd(builder.fadd(x, y, flags=_FUSE), z, flags=_FUSE)

    return _PARTS[a](a, a), lower


@primitive
def cross(typing: Any, a: Any, b: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def product(j: int, k: int) -> Any:
            factors = builder.extract_value(values[0], j % 3), builder.extract_value(values[1], k % 3)
            return builder.fmul(*factors, flags=_FUSE)

        parts = [builder.fsub(product(k + 1, k + 2), product(k + 2, k + 1), flags=_FUSE) for k in range(3)]
        return cgutils.pack_array(builder, parts)

    return vector_type(vector_type, vector_type), lower


@primitive
def lane(typing: Any, value: Any, index: Any) -> Any:
    """One walker's number."""
    return types.float64(lanes_type, types.intp), lambda context, builder, _, values: builder.extract_element(*values)


@primitive
def with_lane(typing: Any, value: Any, index: Any, number: Any) -> Any:
    """`value` with one walker's number replaced."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.insert_element(values[0], values[2], values[1])

    return lanes_type(lanes_type, types.intp, types.float64), lower
