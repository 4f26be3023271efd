"""What a user's agent refers to, and what its code does with that."""

import dis
import inspect
import random
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from types import CodeType, FunctionType, MethodType

import gymnasium
import numpy as np

from ..agent import Agent
from .layers import link_name
from .libraries import SB3_MODEL, SB3_POLICY, TORCH_MODULE, is_a

#: Of a list or dict. More are data, such as a replay buffer's.
_MAX_ITEMS = 32
_CHANGING_CALLS = {"add", "append", "appendleft", "clear", "extend", "pop", "popleft", "update"}
_STATE_READERS = {"deepcopy", "episode_cost", "fork", "state"}


def is_known_to_take_batches(policy: object) -> bool:
    return isinstance(policy, Agent) or is_a(policy, SB3_MODEL, SB3_POLICY)


def _names(code: CodeType) -> list[str]:
    """The globals and attributes that code names, also in its lambdas and comprehensions."""
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in inner for name in _names(each))]


def captured(function: FunctionType) -> list[object]:
    """The values that a function takes from outside: variables, globals and defaults."""
    values = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # the variable is not set yet
            values.append(cell.cell_contents)
    known = function.__globals__
    names = dict.fromkeys(_names(function.__code__))
    return values + [known[name] for name in names if name in known]


def _is_opaque(value: object) -> bool:
    return (
        isinstance(value, type | gymnasium.Env)
        or inspect.ismodule(value)
        or link_name(value) is not None
        or is_known_to_take_batches(value)
        or is_a(value, TORCH_MODULE)
    )


def _methods(value: object) -> dict[str, FunctionType]:
    found = (pair for kind in reversed(type(value).__mro__) for pair in vars(kind).items())
    return {name: each for name, each in found if isinstance(each, FunctionType)}


def _parts(value: object) -> list[object]:
    if isinstance(value, FunctionType):
        return captured(value)
    if isinstance(value, MethodType):
        return [value.__self__, value.__func__]
    if isinstance(value, partial):
        return [value.func, *value.args, *value.keywords.values()]
    if isinstance(value, list | tuple):
        return list(value[:_MAX_ITEMS])
    if type(value) is dict:
        return list(islice(value.values(), _MAX_ITEMS))
    parts = list(getattr(value, "__dict__", {}).values())
    for name in ("predict", "__call__"):
        if isinstance(method := getattr(type(value), name, None), FunctionType):
            parts += captured(method)
    return parts


def held_objects(agent: object, depth: int = 4) -> list[object]:
    """The agent, and what it refers to through a few attributes, items and captured variables."""
    found, newest = {id(agent): agent}, [agent]
    for _ in range(depth):
        parts = {id(part): part for each in newest if not _is_opaque(each) for part in _parts(each)}
        newest = [part for key, part in parts.items() if key not in found]
        found |= parts
    return list(found.values())


def _called_functions(function: FunctionType) -> Iterator[FunctionType]:
    """The functions that it captures, and the methods that it names of objects that it captures."""
    names = {"__call__", *_names(function.__code__)}
    for each in captured(function):
        if isinstance(each, FunctionType):
            yield each
        elif not _is_opaque(each):
            yield from (method for name, method in _methods(each).items() if name in names)


def _changes_something(function: FunctionType) -> bool:
    code, held = function.__code__, captured(function)
    operations = set()
    for instruction in dis.get_instructions(code):
        if instruction.opname == "STORE_DEREF" and instruction.argval in code.co_freevars:
            return True
        operations.add(instruction.opname)
    if operations & {"STORE_GLOBAL", "STORE_ATTR"} or "next" in code.co_names:
        return True
    generators = np.random.Generator | np.random.RandomState | random.Random
    if any(isinstance(each, generators) for each in held):
        return True
    may_change = "STORE_SUBSCR" in operations or not _CHANGING_CALLS.isdisjoint(code.co_names)
    containers = list | dict | set | deque | np.ndarray
    return may_change and any(isinstance(each, containers) for each in held)


def keeps_memory(function: object) -> bool:
    """Whether a plain function, or one that it calls, changes something that outlasts the call."""
    if not isinstance(function, FunctionType):
        return False
    return any(map(_changes_something, [function, *_called_functions(function)]))


def reads_an_environment(held: list[object]) -> bool:
    """Whether what an agent holds includes an environment, and code that asks one for its state."""
    if not any(isinstance(each, gymnasium.Env) for each in held):
        return False
    readers = set(_STATE_READERS)
    functions = [each for each in held if isinstance(each, FunctionType)]
    for each in held:
        if not _is_opaque(each) and (callable(each) or "predict" in _methods(each)):
            functions += _methods(each).values()
            readers -= set(getattr(each, "__dict__", {}))  # its `state` is its own
    return any(readers.intersection(_names(each.__code__)) for each in functions)
