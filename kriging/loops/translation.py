"""From a loop that allocates nothing to LLVM's language, in a third of Numba's usual time.

Numba is ready for any Python, and pays for that on every line. Our loops are arithmetic on numbers
and on entries of arrays, so those are translated directly, to the same effect. All else goes
Numba's own way.
"""

import operator
from functools import cache
from typing import Any, cast

from numba import types
from numba.core import cgutils, lowering, typed_passes, untyped_passes
from numba.core.compiler_machinery import PassManager, register_pass

_EXTREMES: dict[Any, str] = {min: "<", max: ">"}
_RANGES = types.range_state64_type, types.range_iter64_type


def _extreme(function: Any, kinds: Any) -> str | None:
    """The comparison by which a call takes the least or the greatest of numbers, if it does."""
    numbers = all(isinstance(kind, types.Integer | types.Float) for kind in kinds)
    return _EXTREMES.get(getattr(function, "typing_key", None)) if numbers else None


class _Typing:
    """A typing context that remembers its answers, since inference asks each one many times."""

    def __init__(self, context: Any) -> None:
        self._context, self._calls = context, dict[Any, Any]()
        for name in ("getattr", "setitem", "static_getitem"):
            setattr(self, f"resolve_{name}", cache(getattr(context, f"resolve_{name}")))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, kinds: Any, named: Any) -> Any:
        if _extreme(function, kinds):
            kinds = [types.unliteral(kind) for kind in kinds]
            return self._context.unify_types(*kinds)(*kinds)
        key = function, *kinds, *dict(named).items()
        if key not in self._calls:
            self._calls[key] = self._context.resolve_function_type(function, kinds, named)
        return self._calls[key]


_typing_for = cache(_Typing)


class _Lower(lowering.Lower):
    """Each `lower_` method takes the plain cases, and passes the rest on."""

    def alloca(self, name: str, kind: Any) -> Any:
        return cgutils.alloca_once(self.builder, self.context.get_value_type(kind), name=name)

    def _as(self, variable: Any, kind: Any) -> Any:
        """A variable's value, cast to a type."""
        given = self.typeof(variable.name)
        return self.context.cast(self.builder, self.loadvar(variable.name), given, kind)

    def _field(self, array: Any, name: str, *within: int) -> Any:
        model = self.context.data_model_manager[self.typeof(array.name)]
        place = [model.get_field_position(name), *within]
        return self.builder.extract_value(self.loadvar(array.name), place)

    def _indices(self, array: Any, index: Any) -> list[tuple[Any, Any]]:
        """Their values and types, if they are whole numbers and the array is contiguous."""
        whole, kind = self.typeof(array.name), self.typeof(index.name)
        kinds: list[Any] = [kind]
        if isinstance(kind, types.BaseTuple):
            kinds = list(cast(Any, kind))
        plain = isinstance(whole, types.Array) and whole.layout == "C"
        if not (plain and all(isinstance(each, types.Integer) for each in kinds)):
            return []
        value = self.loadvar(index.name)
        values = [value] if kinds == [kind] else cgutils.unpack_tuple(self.builder, value)
        return list(zip(values, kinds, strict=True))

    def _address(self, array: Any, indices: list[tuple[Any, Any]]) -> Any:
        """Of an entry, or of a view's first. A negative index counts from the end."""
        builder, offset = self.builder, None
        for axis in range(self.typeof(array.name).ndim):
            side = self._field(array, "shape", axis)
            offset = offset and builder.mul(offset, side)
            if axis < len(indices):
                value, kind = indices[axis]
                place = self.context.cast(builder, value, kind, types.intp)
                if kind.signed and getattr(kind, "literal_value", -1) < 0:
                    behind = builder.icmp_signed("<", place, place.type(0))
                    place = builder.select(behind, builder.add(place, side), place)
                offset = builder.add(offset, place) if offset else place
        return builder.gep(self._field(array, "data"), [offset])

    def _view(self, array: Any, kind: Any, data: Any) -> Any:
        """The last axes of an array, from `data` on."""
        builder, model = self.builder, self.context.data_model_manager[kind]
        view, first = model.get_value_type()(None), self.typeof(array.name).ndim - kind.ndim
        fields = {"data": data, "itemsize": self._field(array, "itemsize")}
        for axis in range(kind.ndim):
            side, stride = (self._field(array, name, first + axis) for name in ("shape", "strides"))
            fields["nitems"] = builder.mul(fields["nitems"], side) if axis else side
            view = builder.insert_value(view, side, [model.get_field_position("shape"), axis])
            view = builder.insert_value(view, stride, [model.get_field_position("strides"), axis])
        for name, value in fields.items():
            view = builder.insert_value(view, value, model.get_field_position(name))
        return view

    def lower_getitem(self, kind: Any, expression: Any, array: Any, index: Any, sign: Any) -> Any:
        if not (indices := self._indices(array, index)):
            return super().lower_getitem(kind, expression, array, index, sign)
        address, found = self._address(array, indices), sign.return_type
        if isinstance(found, types.Array):
            value = self._view(array, found, address)
        else:
            value = self.context.unpack_value(self.builder, found, address)
        return self.context.cast(self.builder, value, found, kind)

    def lower_setitem(self, array: Any, index: Any, value: Any, sign: Any) -> None:
        indices, whole = self._indices(array, index), self.typeof(array.name)
        if not indices or len(indices) < whole.ndim:
            super().lower_setitem(array, index, value, sign)
            return
        entry, address = self._as(value, whole.dtype), self._address(array, indices)
        self.context.pack_value(self.builder, whole.dtype, entry, address)

    def lower_binop(self, kind: Any, expression: Any, function: Any) -> Any:
        sign, exponent = self.fndesc.calltypes[expression], self.typeof(expression.rhs.name)
        left, right = map(self._as, (expression.lhs, expression.rhs), sign.args)
        if function is operator.pow and exponent == types.literal(2):
            left = right = self._as(expression.lhs, sign.return_type)
            function, sign = operator.mul, sign.return_type(sign.return_type, sign.return_type)
        typing = _typing_for(self.context.typing_context)
        function = typing.resolve_value_type(function)
        own = typing.resolve_function_type(function, sign.args, {})
        value = self.context.get_function(function, own)(self.builder, (left, right))
        return self.context.cast(self.builder, value, sign.return_type, kind)

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        """Count through a range as C would, so that LLVM sees that an index is not negative."""
        stepping, builder = expression.op in ("getiter", "iternext"), self.builder
        if not stepping or self.typeof(expression.value.name) not in _RANGES:
            return super().lower_expr(kind, expression)
        start, stop, step = cgutils.unpack_tuple(builder, self.loadvar(expression.value.name), 3)
        if expression.op == "getiter":
            counter = cgutils.alloca_once_value(builder, start)
            return cgutils.make_anonymous_struct(builder, [counter, stop, step, counter])
        now, rising = builder.load(start), builder.icmp_signed(">", step, step.type(0))
        builder.store(builder.add(now, step, flags=["nsw"]), start)
        within = builder.select(rising, *(builder.icmp_signed(side, now, stop) for side in "<>"))
        return cgutils.make_anonymous_struct(builder, [now, within])

    def lower_call(self, kind: Any, expression: Any) -> Any:
        sign = self.fndesc.calltypes[expression]
        if not (comparison := _extreme(self.typeof(expression.func.name), sign.args)):
            return super().lower_call(kind, expression)
        common, builder = sign.return_type, self.builder
        if isinstance(common, types.Float):
            compare = builder.fcmp_ordered
        else:
            compare = builder.icmp_signed if common.signed else builder.icmp_unsigned
        best, *others = (self._as(each, common) for each in expression.args)
        for other in others:
            best = builder.select(compare(comparison, other, best), other, best)
        return self.context.cast(builder, best, common, kind)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "kriging_lowering"
    lowering_class = _Lower


def passes(state: Any) -> PassManager:
    """Numba's, less those for closures, exceptions, array expressions and reference counts."""
    state.typingctx = _typing_for(state.typingctx)
    manager = PassManager("nopython")
    for step in (
        untyped_passes.TranslateByteCode,
        untyped_passes.FixupArgs,
        untyped_passes.IRProcessing,
        untyped_passes.ReconstructSSA,
        typed_passes.NopythonTypeInference,
        typed_passes.PreLowerStripPhis,
        _Lowering,
        typed_passes.NoPythonBackend,
    ):
        manager.add_pass(step)
    manager.finalize()
    return manager
