"""Single precision, for values whose rounding is far below the noise of sampling.

Singles hold two numbers for each walker, or one twice. Sixes hold six in three registers: one for each of six points,
or the components of two vectors. Neither mixes with lanes or vectors, except through the functions here.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .compilation import inlined
from .elementary import polynomial
from .lanes import (
    FLOATS,
    REALS,
    WIDTH,
    Sixes,
    instruction,
    lanes_type,
    primitive,
    singles_type,
    sixes_type,
    vector_type,
)

_HALF = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), 2 * WIDTH)
_ROUNDER = 1.5 * 2.0**23  # adding this rounds a small number to an integer, which then stands in the low bits
_LOWEST = -56.0  # 2 to this power leaves room for the products that follow to stay normal numbers, and so fast


def _joined(builder: Any, first: Any, second: Any) -> Any:
    halves = (builder.fptrunc(value, _HALF) for value in (first, second))
    return builder.shuffle_vector(*halves, _INTEGERS(list(range(2 * WIDTH))))


def _half(builder: Any, value: Any, half: int) -> Any:
    places = ir.VectorType(ir.IntType(32), WIDTH)(list(range(half * WIDTH, (half + 1) * WIDTH)))
    return builder.fpext(builder.shuffle_vector(value, value, places), REALS)


@instruction(singles_type)
def narrow(builder: Any, value: Any) -> Any:
    """Lanes as singles."""
    return _joined(builder, value, value)


@instruction(singles_type)
def both(builder: Any, first: Any, second: Any) -> Any:
    """Two lanes as the halves of singles."""
    return _joined(builder, first, second)


@instruction(lanes_type)
def halves_added(builder: Any, value: Any) -> Any:
    """Singles as lanes: the sum of each walker's two numbers."""
    return builder.fadd(_half(builder, value, 0), _half(builder, value, 1))


@instruction(sixes_type)
def splat_sixes(builder: Any, value: Any) -> Any:
    """The same number, or the same singles, at every point."""
    return value


@primitive
def sixes(typing: Any, first: Any, second: Any) -> Any:
    """The components of one vector as points 0 to 2, and of another as points 3 to 5."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = ([builder.extract_value(value, k) for value in values] for k in range(3))
        return cgutils.pack_array(builder, [_joined(builder, *pair) for pair in pairs])

    return sixes_type(vector_type, vector_type), lower


@primitive
def by_point(typing: Any, value: Any) -> Any:
    """Sixes as a tuple of six lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        registers = [builder.extract_value(values[0], k) for k in range(3)]
        return cgutils.pack_array(builder, [_half(builder, each, half) for half in range(2) for each in registers])

    return types.UniTuple(lanes_type, 6)(sixes_type), lower


@primitive
def any_below(typing: Any, value: Any, bound: Any) -> Any:
    """Whether some walker has a point whose number is below `bound`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(FLOATS(None), values[1], ir.IntType(32)(0))
        bounds, bits = builder.shuffle_vector(first, first, _INTEGERS(None)), ir.IntType(2 * WIDTH)
        a, b, c = (builder.fcmp_ordered("<", builder.extract_value(values[0], k), bounds) for k in range(3))
        return builder.icmp_unsigned("!=", builder.bitcast(builder.or_(builder.or_(a, b), c), bits), bits(0))

    return types.boolean(sixes_type, types.float32), lower


@instruction(sixes_type)
def where_negative(builder: Any, test: Any, chosen: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", test, FLOATS(None)), chosen, otherwise)


@instruction(sixes_type)
def _at_least(builder: Any, value: Any, least: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", value, least), value, least)


@instruction(sixes_type)
def _times_power_of_two(builder: Any, value: Any, rounded: Any) -> Any:
    exponent = builder.shl(builder.bitcast(rounded, _INTEGERS), _INTEGERS([23] * 2 * WIDTH))
    return builder.bitcast(builder.add(builder.bitcast(value, _INTEGERS), exponent), FLOATS)


# Taylor's series of 2ˣ, whose next term is 1e-7 at |x| = ½.
_power_series = polynomial([math.log(2) ** k / math.factorial(k) for k in range(7)], sixes_type)


@inlined
def power_of_two(x: Sixes) -> Sixes:
    """2ˣ for x < 100. It never underflows to zero."""
    x = _at_least(x, _LOWEST)
    rounded = x + _ROUNDER
    return _times_power_of_two(_power_series(x - (rounded - _ROUNDER)), rounded)
