"""What the operations of `compiler.vectors` mean in machine code."""

from collections.abc import Callable

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from proxel.arrays import Array
from proxel.compiler import vectors
from proxel.compiler.language import unsigned
from proxel.compiler.machine.instructions import Context, Lowering, Signature, data_of, instead_of


def _adder(lanes: int) -> Callable[..., None]:
    """`add_multiple` for exactly so many entries.

    The compiler prepares a loop for hundreds of turns, which takes longer than a few dozen do.
    """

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


@instead_of(vectors.add_combination)
def _add_combination(target: Array, scales: Array, rows: Array, start: int, stop: int) -> None:
    for j in range(unsigned(len(scales))):
        scale = scales[j]
        if scale != 0.0:
            for i in range(unsigned(start), unsigned(stop)):
                target[i] += scale * rows[j, i]


@instead_of(vectors.add_dots)
def _add_dots(out: Array, rows: Array, vector: Array, start: int, stop: int) -> None:
    for j in range(unsigned(len(out))):
        total = 0.0
        for i in range(unsigned(start), unsigned(stop)):
            total += vector[i] * rows[j, i]
        out[j] += total


@instead_of(vectors.substitute_forward)
def _substitute_forward(upper: Array, size: int, vector: Array) -> None:
    for j in range(unsigned(size)):
        solved = vector[j] / upper[j, j]
        vector[j] = solved
        for k in range(j + unsigned(1), unsigned(size)):
            vector[k] -= solved * upper[j, k]


@instead_of(vectors.substitute_back)
def _substitute_back(upper: Array, size: int, vector: Array) -> None:
    for back in range(size):
        j = unsigned(size - 1 - back)
        total = vector[j]
        for k in range(j + unsigned(1), unsigned(size)):
            total -= upper[j, k] * vector[k]
        vector[j] = total / upper[j, j]
