"""Vector instructions for loops that are too short for the compiler's own.

It prepares a loop for hundreds of turns, and that takes longer than a few dozen turns do.
"""

from collections.abc import Callable

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from proxel.arrays import Array
from proxel.compiler import vectors
from proxel.compiler.language import unsigned
from proxel.compiler.machine.instructions import Context, Lowering, Signature, data_of, instead_of


def _adder(lanes: int) -> Callable[..., None]:
    """`add_multiple` for exactly so many entries."""

    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]
    ) -> None:
        vector = ir.VectorType(ir.DoubleType(), lanes)

        def address(place: int) -> ir.Value:
            data = data_of(context, builder, signature.args[place], args[place])
            return builder.bitcast(builder.gep(data, [args[place + 1]]), vector.as_pointer())

        scales = vector(None)
        for lane in range(lanes):
            scales = builder.insert_element(scales, args[2], ir.IntType(32)(lane))
        product = builder.fmul(scales, builder.load(address(3), align=8), flags=["contract"])
        total = builder.fadd(builder.load(address(0), align=8), product, flags=["contract"])
        builder.store(total, address(0), align=8)

    @intrinsic
    def add(
        _: object,
        target: types.Array,
        at: object,
        scale: object,
        source: types.Array,
        first: object,
    ) -> Lowering:
        assert target.layout == source.layout == "C"
        assert target.dtype == source.dtype == types.float64
        return types.void(target, types.uint64, types.float64, source, types.uint64), emit

    return add


_add_eight = _adder(8)
_add_four = _adder(4)


@instead_of(vectors.add_multiple)
def _add_multiple(
    target: Array, at: int, scale: float, source: Array, first: int, count: int
) -> None:
    done = unsigned(0)
    while done + unsigned(8) <= unsigned(count):
        _add_eight(target, unsigned(at) + done, scale, source, unsigned(first) + done)
        done += unsigned(8)
    if count & 4:
        _add_four(target, unsigned(at) + done, scale, source, unsigned(first) + done)
        done += unsigned(4)
    for rest in range(count & 3):
        place = done + unsigned(rest)
        target[unsigned(at) + place] += scale * source[unsigned(first) + place]
