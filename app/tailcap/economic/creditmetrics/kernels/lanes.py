"""One vector instruction that Numba cannot be led to by a loop."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 8


def _count_reached(typing: Any, bounds: Any, first: Any, tag: Any) -> Any:
    """Count how many of LANES 32-bit integers, from `first` on in the flat array `bounds`, are at most `tag`.

    This is one vector instruction, which Numba does not generate from a loop.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.IntType(32), LANES)
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        values = builder.load(builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer()), align=4)
        one = builder.insert_element(vector(None), arguments[2], ir.IntType(32)(0))
        reached = builder.icmp_signed("<=", values, builder.shuffle_vector(one, one, vector(None)))
        return builder.zext(builder.ctpop(builder.bitcast(reached, ir.IntType(LANES))), ir.IntType(64))

    return types.int64(bounds, types.uint64, types.int32), generate


count_reached = intrinsic(_count_reached)
