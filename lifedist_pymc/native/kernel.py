"""A log density and its gradient as a C function in the form that nutpie calls."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
import numpy as np
import pytensor.tensor as pt
from nutpie.compile_pymc import CompiledPyMCModel

from lifedist_pymc.math.elementary import Value
from lifedist_pymc.native.lowering import Program, Slot, operand

# From z and the named arrays: a log density, and the parameters that the rows' terms take.
type Head = Callable[[Value, Mapping[str, Value]], tuple[Value, list[Value]]]
# From one row's numbers and the parameters: that row's term.
type RowTerm = Callable[[Sequence[Value], Sequence[Value]], Value]


class Kernel:
    """head(z) plus a sum over the rows of each table, for any values of the arrays and tables."""

    def __init__(
        self,
        d: int,
        head: Head,
        arrays: Mapping[str, np.ndarray],
        terms: Sequence[tuple[RowTerm, int]],
    ) -> None:
        """`terms` pairs each table's term with its number of columns."""
        self._d = d
        self._engine = _compile(_source(d, head, arrays, terms))

    def bind(
        self, arrays: Mapping[str, np.ndarray], tables: Sequence[np.ndarray]
    ) -> CompiledPyMCModel:
        """A model for `nutpie.sample`. Tables have the shape (columns, rows)."""
        parts = [*(a.ravel() for a in arrays.values()), *(np.append(t.size, t.T) for t in tables)]
        logp, expand = (
            SimpleNamespace(address=self._engine.get_function_address(name), owner=self)
            for name in ("logp", "expand")
        )
        return CompiledPyMCModel(
            compiled_logp_func=logp,
            compiled_expand_func=expand,
            initial_point_func=None,
            user_data=np.concatenate(parts, dtype=float),
            n_expanded=self._d,
            shape_info=(["z"], [slice(0, self._d)], [(self._d,)]),
            shared_data={},
            shared_var_keys={},
            logp_func=None,
            expand_func=None,
            dims={},
            _n_dim=self._d,
            _shapes={"z": (self._d,)},
            _coords={},
        )


def _address(program: Program, pointer: str, index: Any, by_row: bool = False) -> Slot:
    return program.emit(f"getelementptr double, ptr {{}}, i64 {index}", Slot(pointer, by_row))


def _load(
    program: Program, pointer: str, start: int, shape: tuple[int, ...], by_row: bool = False
) -> np.ndarray:
    slots = [
        program.emit("load double, ptr {}", _address(program, pointer, start + i, by_row))
        for i in range(int(np.prod(shape)))
    ]
    return np.array(slots, dtype=object).reshape(shape)


def _source(
    d: int, head: Head, arrays: Mapping[str, np.ndarray], terms: Sequence[tuple[RowTerm, int]]
) -> str:
    program, z = Program(), pt.tensor("z", shape=(d,))
    values, position = {z: _load(program, "%z", 0, (d,))}, 0
    named = {name: pt.tensor(name, shape=array.shape) for name, array in arrays.items()}
    for name, array in arrays.items():
        values[named[name]] = _load(program, "%data", position, array.shape)
        position += array.size
    base, params = head(z, named)

    # The rows see the parameters as plain inputs, and the chain rule is finished after the loops.
    stand_ins = [pt.dscalar() for _ in params]
    values |= {s: program.evaluate(p, values) for s, p in zip(stand_ins, params, strict=True)}
    sums = [program.evaluate(base, values).item(), *[0.0] * len(params)]
    cursor, lines = _address(program, "%data", position).name, []
    for k, (term, width) in enumerate(terms):
        row = [pt.dscalar() for _ in range(width)]
        loaded = _load(program, f"%row{k}", 0, (width,), by_row=True)
        values |= {v: np.asarray(slot, dtype=object) for v, slot in zip(row, loaded, strict=True)}
        value = term(row, stand_ins)
        slopes = pt.grad(value, stand_ins, disconnected_inputs="ignore")
        added = [program.evaluate(output, values).item() for output in (value, *slopes)]
        lines += [*program.once, *_loop(k, cursor, width, program.each_row, sums, added)]
        program.once, program.each_row = [], []
        cursor, sums = f"%end{k}", [Slot(f"%sum{k}_{i}") for i in range(len(sums))]

    slopes = [pt.dscalar() for _ in params]
    values |= {v: np.asarray(slot, dtype=object) for v, slot in zip(slopes, sums[1:], strict=True)}
    linearised = base + sum(slope * param for slope, param in zip(slopes, params, strict=True))
    gradient = program.evaluate(pt.grad(linearised, z), values)
    check = sums[0]
    for i, slot in enumerate(gradient):
        check = program.emit("fadd double {}, {}", check, slot)
        target = _address(program, "%gradient", i)
        program.once.append(f"store double {operand(slot)}, ptr {target.name}")
    finite = program.emit("fcmp oeq double {}, 0.0", program.emit("fsub double {0}, {0}", check))
    body = "\n".join([*lines, *program.once])
    # A positive status tells nutpie that the point is a divergence, not a failure.
    return f"""
define i64 @logp(i64 %d, ptr noalias %z, ptr noalias %gradient, ptr noalias %value, ptr %data) {{
{body}
store double {operand(sums[0])}, ptr %value
%status = select i1 {finite.name}, i64 0, i64 3
ret i64 %status
}}
define i64 @expand(i64 %d, i64 %size, ptr %z, ptr %out, ptr %data) {{
%all = load [{d} x double], ptr %z
store [{d} x double] %all, ptr %out
ret i64 0
}}
{chr(10).join(program.declarations)}
attributes #0 = {{ nounwind willreturn memory(none) }}
"""


def _loop(
    k: int, cursor: str, width: int, body: list[str], sums: list[Any], added: list[Any]
) -> list[str]:
    """Add each row's `added` to `sums`. At `cursor` is the table's size, then its rows."""
    return [
        f"br label %before{k}",
        f"before{k}:",
        f"%size{k} = load double, ptr {cursor}",
        f"%count{k} = fptoui double %size{k} to i64",
        f"%first{k} = getelementptr double, ptr {cursor}, i64 1",
        f"%end{k} = getelementptr double, ptr %first{k}, i64 %count{k}",
        f"br label %loop{k}",
        f"loop{k}:",
        f"%row{k} = phi ptr [%first{k}, %before{k}], [%next{k}, %loop{k}]",
        *(
            f"%part{k}_{i} = phi double [{operand(start)}, %before{k}], [%sum{k}_{i}, %loop{k}]"
            for i, start in enumerate(sums)
        ),
        *body,
        *(f"%sum{k}_{i} = fadd double %part{k}_{i}, {operand(a)}" for i, a in enumerate(added)),
        f"%next{k} = getelementptr double, ptr %row{k}, i64 {width}",
        f"%more{k} = icmp ult ptr %next{k}, %end{k}",
        f"br i1 %more{k}, label %loop{k}, label %after{k}",
        f"after{k}:",
    ]


def _compile(source: str) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_default_triple().create_target_machine(opt=1, jit=True)
    module = llvm.parse_assembly(source, context=llvm.create_context())
    module.verify()
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
    builder.getModulePassManager().run(module, builder)
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return engine
