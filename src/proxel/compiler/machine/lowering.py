"""Shorter LLVM code for what kernels do most: index an array, and loop over a range.

Numba copies an array's description to the stack at each use, and leaves it to LLVM to undo that.
Writing, reading and optimising those copies takes a sixth of the time of compiling. The forms here
mean the same. They count no references, so they suit only functions that allocate nothing.

This module rests on Numba's private interfaces. Only `pipeline` may import it.
"""

import collections
import operator
from typing import Any

from llvmlite import ir as llvm
from numba import types
from numba.core import cgutils, ir, lowering

_INDEX = llvm.IntType(64)


def _is_plain_array(kind: types.Type) -> bool:
    if type(kind) is not types.Array or kind.layout != "C" or not kind.aligned:
        return False
    return isinstance(kind.dtype, types.Float | types.Integer)


def _may_be_negative(kind: types.Integer) -> bool:
    return kind.literal_value < 0 if isinstance(kind, types.IntegerLiteral) else kind.signed


class ShortLowering(lowering.Lower):
    """Each method for an expression returns None if Numba's own way must serve."""

    def init(self) -> None:
        super().init()
        assignments = [block.find_insts(ir.Assign) for block in self.blocks.values()]
        counts = collections.Counter(each.target.name for block in assignments for each in block)
        first = self.blocks[min(self.blocks)].find_insts(ir.Assign)
        # What only the first block assigns is known everywhere, and needs no place on the stack.
        self._assigned_once = {
            each.target.name: None for each in first if counts[each.target.name] == 1
        }
        self._range_ends: dict[llvm.Value, list[llvm.Value]] = {}

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._assigned_once:
            self._assigned_once[name] = value
        else:
            super().storevar(value, name, argidx)

    def loadvar(self, name: str) -> Any:
        return self._assigned_once[name] if name in self._assigned_once else super().loadvar(name)

    def lower_inst(self, statement: Any) -> None:
        address = None
        if isinstance(statement, ir.SetItem):
            address = self._address(statement.target, statement.index)
        elif isinstance(statement, ir.StaticSetItem):
            address = self._address(statement.target, statement.index_var)
        if address is None:
            super().lower_inst(statement)
            return
        dtype = self.typeof(statement.target.name).dtype
        self.builder.store(self._value_as(statement.value, dtype), address)

    def lower_expr(self, kind: types.Type, expression: Any) -> Any:
        shorter = _BY_OPERATION.get(expression.op)
        value = shorter(self, kind, expression) if shorter else None
        return super().lower_expr(kind, expression) if value is None else value

    def _value_as(self, variable: ir.Var, kind: types.Type) -> llvm.Value:
        value = self.loadvar(variable.name)
        return self.context.cast(self.builder, value, self.typeof(variable.name), kind)

    def _field(self, variable: ir.Var, name: str, *inner: int) -> llvm.Value:
        place = self.context.data_model_manager[self.typeof(variable.name)].get_field_position(name)
        return self.builder.extract_value(self.loadvar(variable.name), [place, *inner])

    def _address(self, array: ir.Var, index: ir.Var | None) -> llvm.Value | None:
        """That of one entry, if `index` has an integer for each axis."""
        array_type = self.typeof(array.name)
        if index is None or self.context.enable_boundscheck or not _is_plain_array(array_type):
            return None
        index_type = self.typeof(index.name)
        is_tuple = isinstance(index_type, types.BaseTuple)
        kinds = list(index_type) if is_tuple else [index_type]
        if len(kinds) != array_type.ndim or not all(isinstance(k, types.Integer) for k in kinds):
            return None
        builder = self.builder
        indices = self.loadvar(index.name)
        offset = None
        for axis, kind in enumerate(kinds):
            place = builder.extract_value(indices, axis) if is_tuple else indices
            place = self.context.cast(builder, place, kind, types.intp)
            if _may_be_negative(kind):
                from_end = builder.add(self._field(array, "shape", axis), place)
                place = builder.select(builder.icmp_signed("<", place, _INDEX(0)), from_end, place)
            if offset is not None:
                place = builder.add(builder.mul(offset, self._field(array, "shape", axis)), place)
            offset = place
        return None if offset is None else builder.gep(self._field(array, "data"), [offset])

    def _entry(self, kind: types.Type, expression: Any) -> llvm.Value | None:
        index = expression.index if expression.op == "getitem" else expression.index_var
        address = self._address(expression.value, index)
        if address is None:
            return None
        dtype = self.typeof(expression.value.name).dtype
        return self.context.cast(self.builder, self.builder.load(address), dtype, kind)

    def _shape(self, kind: types.Type, expression: Any) -> llvm.Value | None:
        owner = self.typeof(expression.value.name)
        is_shape = expression.attr == "shape" and _is_plain_array(owner)
        if not is_shape or kind != types.UniTuple(types.intp, owner.ndim):
            return None
        return self._field(expression.value, "shape")

    def _square(self, kind: types.Type, expression: Any) -> llvm.Value | None:
        """Numba would first compile a function for any power."""
        is_square = expression.fn is operator.pow and expression.static_rhs == 2
        if not is_square or not kind == self.typeof(expression.lhs.name) == types.float64:
            return None
        base = self.loadvar(expression.lhs.name)
        return self.builder.fmul(base, base)

    def _length_or_range(self, kind: types.Type, call: Any) -> llvm.Value | None:
        function = getattr(self.typeof(call.func.name), "typing_key", None)
        if call.vararg or call.kws:
            return None
        if function is len and _is_plain_array(self.typeof(call.args[0].name)):
            length = self._field(call.args[0], "shape", 0)
            return self.context.cast(self.builder, length, types.intp, kind)
        if function is not range or len(call.args) > 2:
            return None
        ends = [self._value_as(each, kind.dtype) for each in call.args]
        integer = ends[0].type
        ends = [integer(0), *ends][-2:]
        value = self._struct(kind, start=ends[0], stop=ends[1], step=integer(1))
        self._range_ends[value] = ends
        return value

    def _iterator(self, kind: types.Type, expression: Any) -> llvm.Value | None:
        """With a step of one, the number of turns needs no division."""
        if not isinstance(self.typeof(expression.value.name), types.RangeType):
            return None
        ends = self._range_ends.get(self.loadvar(expression.value.name))
        if ends is None:
            return None
        start, stop = ends
        builder = self.builder
        integer = start.type
        length = builder.sub(stop, start)
        turns = builder.select(builder.icmp_signed(">", length, integer(0)), length, integer(0))
        upcoming = cgutils.alloca_once_value(builder, start)
        left = cgutils.alloca_once_value(builder, turns)
        return self._struct(kind, iter=upcoming, stop=stop, step=integer(1), count=left)

    def _next_turn(self, kind: types.Type, expression: Any) -> llvm.Value | None:
        iterator = expression.value
        if not isinstance(self.typeof(iterator.name), types.RangeIteratorType):
            return None
        builder = self.builder
        upcoming = self._field(iterator, "iter")
        left = self._field(iterator, "count")
        value = builder.load(upcoming)
        turns = builder.load(left)
        builder.store(builder.add(value, self._field(iterator, "step")), upcoming)
        builder.store(builder.sub(turns, turns.type(1), flags=["nsw"]), left)
        goes_on = builder.icmp_signed(">", turns, turns.type(0))
        return self._struct(kind, first=value, second=goes_on)

    def _half_of_pair(self, kind: types.Type, expression: Any) -> llvm.Value:
        return self._field(expression.value, expression.op.removeprefix("pair_"))

    def _struct(self, kind: types.Type, **fields: llvm.Value) -> llvm.Value:
        model = self.context.data_model_manager[kind]
        struct = model.get_value_type()(llvm.Undefined)
        for name, value in fields.items():
            struct = self.builder.insert_value(struct, value, model.get_field_position(name))
        return struct


_BY_OPERATION = {
    "getitem": ShortLowering._entry,
    "static_getitem": ShortLowering._entry,
    "getattr": ShortLowering._shape,
    "binop": ShortLowering._square,
    "call": ShortLowering._length_or_range,
    "getiter": ShortLowering._iterator,
    "iternext": ShortLowering._next_turn,
    "pair_first": ShortLowering._half_of_pair,
    "pair_second": ShortLowering._half_of_pair,
}
