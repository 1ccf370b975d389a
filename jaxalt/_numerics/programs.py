"""A traced computation as plain data, which can be compared, pickled and replayed.

A jaxpr will not do. It holds arrays by reference, and derivative rules as Python functions that
read their globals later, and it cannot be pickled.
"""

import dataclasses
import functools
import hashlib
import itertools
import uuid
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.extend import core
from jax.interpreters import batching

from jaxalt._errors import InputError
from jaxalt._numerics.arrays import Array
from jaxalt._numerics.precision import lenient, traced
from jaxalt._numerics.rewriting import KEEP_POSITIVE, Value, rewritten

# Calls that mean no more than their body.
_CALLS = ("jit", "pjit", "closed_call", "remat2", "checkpoint")
_RULED = ("custom_jvp_call", "custom_vjp_call")
# Design differentiates a family four times. A rule may call for a new rule at each.
_MOST_ORDER = 6


class Step(NamedTuple):
    """A primitive by name, the slots that it reads, and its parameters."""

    name: str
    inputs: tuple[int, ...]
    params: Mapping[str, Any]


@dataclasses.dataclass(frozen=True, eq=False)
class Program:
    """Steps that fill numbered slots: first come the inputs, then constants, then each result."""

    inputs: tuple[tuple[tuple[int, ...], Any], ...]
    constants: tuple[Array, ...]
    steps: tuple[Step, ...]
    outputs: tuple[int, ...]
    # Whether the jaxpr was of the kind that carries its constants.
    closed: bool

    @functools.cached_property
    def digest(self) -> str:
        """A fingerprint of every step and constant, the same in every process."""
        return fingerprint((self.inputs, self.constants, self.steps, self.outputs))

    @functools.cached_property
    def primitives(self) -> frozenset[str]:
        """The names of the primitives used, at any depth."""
        leaves = jax.tree.leaves([dict(step.params) for step in self.steps])
        inner = [leaf.primitives for leaf in leaves if isinstance(leaf, Program)]
        return frozenset(step.name for step in self.steps).union(*inner)

    @functools.cached_property
    def has_where(self) -> bool:
        """Whether the function itself, and not some library function in it, calls `where`."""
        bodies = [step.params["body"].primitives for step in self.steps if step.name == "call"]
        plumbing = {"convert_element_type", "broadcast_in_dim"}
        return any(names - plumbing == {"select_n"} for names in bodies)


# The tangent program of each custom rule, by key; or why it has none.
Rules = dict[str, Program | str]


def fingerprint(value: object) -> str:
    """A hash of nested plain values, arrays and programs."""
    return hashlib.sha256(_text(value).encode()).hexdigest()


def _text(value: Any) -> str:
    if isinstance(value, Program):
        return value.digest
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, Mapping):
        return _text(sorted(value.items()))
    if hasattr(value, "key_shape"):
        return f"random numbers by {value.name}"
    if isinstance(value, list | tuple):
        return f"({','.join(map(_text, value))})"
    if not traced(value) and not callable(value) and " at 0x" not in (text := repr(value)):
        return text
    import cloudpickle

    try:
        return hashlib.sha256(cloudpickle.dumps(value)).hexdigest()
    except Exception:
        # What cannot be looked into equals nothing else.
        return uuid.uuid4().hex


def _within(value: Any, kind: type | tuple[type, ...], change: Callable[[Any], Any]) -> Any:
    """A primitive's parameter, with each part of the given kind changed."""
    if isinstance(value, kind):
        return change(value)
    if isinstance(value, tuple) and any(isinstance(part, kind) for part in value):
        parts = [_within(part, kind, change) for part in value]
        return getattr(type(value), "_make", tuple)(parts)
    return value


def _frozen(constant: Array) -> Array:
    if traced(constant) or jnp.issubdtype(jax.typeof(constant).dtype, jax.dtypes.extended):
        return constant
    return np.array(constant)


_PRIMITIVES: dict[str, Any] = {}


def record(closed: Any, rules: Rules, order: int = 0) -> Program:
    """The program of a jaxpr. The derivative rules that it meets are added to `rules`."""
    jaxpr = getattr(closed, "jaxpr", closed)
    atoms = [*(atom for equation in jaxpr.eqns for atom in equation.invars), *jaxpr.outvars]
    literals: list[Any] = [atom for atom in atoms if isinstance(atom, core.Literal)]
    constants = [*getattr(closed, "consts", ()), *(np.array(x.val, x.aval.dtype) for x in literals)]
    slots = {id(var): i for i, var in enumerate([*jaxpr.invars, *jaxpr.constvars])}
    filled = len(slots) + len(literals)
    unread = iter(range(len(slots), filled))

    def read(atoms: Sequence[Any]) -> tuple[int, ...]:
        return tuple(next(unread) if isinstance(x, core.Literal) else slots[id(x)] for x in atoms)

    def inner(jaxpr: Any) -> Program:
        return record(jaxpr, rules, order)

    steps = []
    for equation in jaxpr.eqns:
        name, params = equation.primitive.name, equation.params
        if name in _CALLS:
            name, params = "call", {"body": inner(params.get("jaxpr") or params["call_jaxpr"])}
        elif name in _RULED:
            body = inner(params["call_jaxpr"])
            name, params = "ruled", _record_rule(jaxpr, equation, body, rules, order)
        else:
            _PRIMITIVES[name] = equation.primitive
            kinds = (core.Jaxpr, core.ClosedJaxpr)
            params = {key: _within(value, kinds, inner) for key, value in params.items()}
        steps.append(Step(name, read(equation.invars), params))
        slots.update({id(var): i for i, var in enumerate(equation.outvars, filled)})
        filled += len(equation.outvars)
    return Program(
        tuple((var.aval.shape, var.aval.dtype) for var in jaxpr.invars),
        tuple(map(_frozen, constants)),
        tuple(steps),
        read(jaxpr.outvars),
        isinstance(closed, core.ClosedJaxpr),
    )


def _is_float(dtype: Any) -> bool:
    return bool(jnp.issubdtype(dtype, np.inexact))


def _record_rule(
    jaxpr: Any, equation: Any, body: Program, rules: Rules, order: int
) -> dict[str, Any]:
    """Trace a custom derivative now, while it still means what it did when it was given."""
    name = equation.params["call_jaxpr"].jaxpr.debug_info.func_name
    inputs = list(enumerate(body.inputs))[equation.params["num_consts"] :]
    moved = tuple(index for index, (_, dtype) in inputs if _is_float(dtype))
    params = {"body": body, "moved": moved, "rule": fingerprint((name, body, moved))}
    # A rule usually calls its own function, and the entry made here ends that recursion.
    if (key := str(params["rule"])) in rules or order >= _MOST_ORDER:
        return params
    rules[key] = f"{name} cannot be differentiated"
    variables = [core.Var(atom.aval) for atom in equation.invars]
    alone = jaxpr.replace(
        constvars=[],
        invars=variables,
        outvars=equation.outvars,
        eqns=[equation.replace(invars=variables)],
        debug_info=jaxpr.debug_info.with_unknown_names(),
    )
    function = core.jaxpr_as_fun(core.ClosedJaxpr(alone, []))

    def tangent(primals: list[Array], tangents: list[Array]) -> tuple[list[Array], list[Array]]:
        def varied(*own: Array) -> list[Array]:
            return function(
                *(dict(enumerate(primals)) | dict(zip(moved, own, strict=True))).values()
            )

        point = [primals[i] for i in moved]
        if equation.primitive.name == "custom_jvp_call":
            return jax.jvp(varied, point, tangents)
        value, pull = jax.vjp(varied, *point)
        return value, jax.linear_transpose(pull, value)(tuple(tangents))[0]

    shapes = [jax.ShapeDtypeStruct(*spec) for spec in body.inputs]
    try:
        derived = jax.make_jaxpr(tangent)(shapes, [shapes[i] for i in moved])
    except Exception as error:
        # It may never be needed, as when only constants reach the function.
        rules[key] = f"the derivative rule of {name} fails ({error})"
    else:
        rules[key] = record(derived, rules, order + 1)
    return params


def _primitive(name: str) -> Any:
    if name not in _PRIMITIVES:
        # The program was recorded in another process. Whatever it uses can be batched.
        known = [*batching.fancy_primitive_batchers, *vars(core.primitives).values()]
        _PRIMITIVES.update(
            {p.name: p for p in known if isinstance(p, core.Primitive)} | _PRIMITIVES
        )
    if name not in _PRIMITIVES:
        raise InputError(
            f"Your function uses the JAX primitive {name!r}, which is not loaded here."
        )
    return _PRIMITIVES[name]


def _ruled(params: Mapping[str, Any], rules: Rules, inputs: Sequence[Array]) -> list[Array]:
    def tangent(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[list[Array], ...]:
        rule = rules.get(params["rule"], "a derivative rule recurses too deeply")
        given = {i for i, dx in enumerate(tangents) if not isinstance(dx, SymbolicZero)}
        if not given <= {*params["moved"]}:
            rule = "a function with a derivative rule must take what varies as arguments"
        if isinstance(rule, str):
            raise InputError(f"Your function cannot be differentiated: {rule}.")
        own = [tangents[i] if i in given else jnp.zeros_like(x) for i, x in enumerate(primals)]
        results = replay(rule, rules, [*primals, *(own[i] for i in params["moved"])])
        return results[: len(results) // 2], results[len(results) // 2 :]

    function: Any = jax.custom_jvp(lambda *args: replay(params["body"], rules, args))
    function.defjvp(lenient()(tangent), symbolic_zeros=True)
    return list(function(*inputs))


def _is_positive(constant: Array) -> bool:
    numeric = isinstance(constant, np.ndarray) and constant.dtype.kind in "fiu"
    return numeric and bool(np.all(constant > 0))


def replay(
    program: Program, rules: Rules, args: Sequence[Array], positive: Sequence[bool] = ()
) -> list[Array]:
    """The outputs of `program`, with the steadier primitives of `rewriting` in place of JAX's.

    `positive` says which arguments are known to be above 0.
    """
    signs = itertools.chain(positive, itertools.repeat(False))
    return [x.array for x in _run(program, rules, list(map(Value, args, signs)))]


def _run(program: Program, rules: Rules, args: Sequence[Value]) -> list[Value]:
    def jaxpr(inner: Program) -> Any:
        shapes = [jax.ShapeDtypeStruct(*spec) for spec in inner.inputs]
        closed = jax.make_jaxpr(lambda *args: replay(inner, rules, args))(*shapes)
        return closed if inner.closed else closed.jaxpr

    slots = [*args, *(Value(x, _is_positive(x)) for x in program.constants)]
    for name, places, params in program.steps:
        inputs = [slots[place] for place in places]
        arrays = [x.array for x in inputs]
        if name == "call":
            slots += _run(params["body"], rules, inputs)
            continue
        if name == "ruled":
            results = _ruled(params, rules, arrays)
        elif (better := rewritten(name, inputs)) is not None:
            results = [better]
        else:
            primitive = _primitive(name)
            rebuilt = {key: _within(value, Program, jaxpr) for key, value in params.items()}
            result = primitive.bind(*arrays, **rebuilt)
            results = result if primitive.multiple_results else [result]
        keeps = name in KEEP_POSITIVE and params.get("new_dtype", float) == np.dtype(float)
        slots += [
            Value(x, keeps and all(y.positive for y in inputs), name, inputs) for x in results
        ]
    return [slots[place] for place in program.outputs]
