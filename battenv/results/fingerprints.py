"""Telling whether a user's function or wrappers have changed since a sweep last ran them."""

import hashlib
import inspect
import re
import sys
from collections.abc import Mapping
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType

import numpy as np

from ..evaluation.arenas import given_width, set_up, trial_run
from ..evaluation.generators import borrowed_generators
from ..evaluation.holdings import captured
from ..evaluation.libraries import SB3_MODEL, TORCH_MODULE, TORCH_TENSOR, Foreign, is_a
from ..evaluation.shapes import leaves
from ..evaluation.stack import Stack
from ..evaluation.user_code import is_users_module
from ..parameters import digest

_TRIAL_STEPS = 200


def wrappers_fingerprint(stack: Stack) -> str:
    """Wrappers hold code and statistics, so they are known by what they do."""
    width = given_width(stack)
    with borrowed_generators(0), set_up(stack, width, keep_actions=False, as_given=True) as setting:
        seen, costs = trial_run(stack, setting, _TRIAL_STEPS)
    return digest([stack.names, leaves(tuple(seen)), costs])


def _is_users(module_name: str) -> bool:
    return module_name == "__main__" or is_users_module(sys.modules.get(module_name))


def _members(owner: type | ModuleType) -> dict[str, object]:
    """What a class or module defines, without the notes that Python keeps on it."""
    return {
        name: member
        for name, member in vars(owner).items()
        if not name.startswith("__") or isinstance(member, FunctionType)
    }


def _code_parts(value: Foreign) -> list[object] | None:
    """What a user's function, class or module is made of, or None if it is none of those."""
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, FunctionType) and _is_users(value.__globals__.get("__name__", "")):
        return [value.__code__, *captured(value)]
    if isinstance(value, type):
        return [value.__bases__, _members(value)] if _is_users(value.__module__) else None
    if isinstance(value, ModuleType):
        return [_members(value)] if is_users_module(value) else None
    decorated = inspect.getattr_static(value, "__wrapped__", None) is not None
    return [value.__wrapped__] if decorated else None


def _parts(value: Foreign) -> list[object] | None:
    """What a value is made of, or None if its `repr` has to stand for it."""
    if (code := _code_parts(value)) is not None:
        return code
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, np.ndarray):
        return value.ravel().tolist() if value.dtype == object else [value.shape, value.tobytes()]
    if is_a(value, TORCH_TENSOR):
        return [value.detach().cpu().double().numpy()]
    if is_a(value, TORCH_MODULE):
        return [type(value), repr(value), value.state_dict()]
    if is_a(value, SB3_MODEL):
        return [value.policy]
    if _is_users(type(value).__module__):
        return [type(value), getattr(value, "__dict__", None) or repr(value)]
    return None


def function_fingerprint(function: object) -> str:
    """A hash of a function's code, and of the user's code and the values that it refers to."""
    hashed, waiting = hashlib.sha256(), [function]
    opened: dict[int, object] = {}  # it keeps them alive, so that no id is used again
    while waiting:
        value = waiting.pop()
        if id(value) in opened:
            hashed.update(b"again;")
        elif isinstance(value, bytes):
            hashed.update(value)
        elif (parts := _parts(value)) is None:
            hashed.update(re.sub(r" at 0x\w+", "", f"{value!r};").encode(errors="replace"))
        else:
            if not isinstance(value, tuple | frozenset):  # Python may or may not share equal ones
                opened[id(value)] = value
            hashed.update(f"{len(parts)} parts;".encode())
            waiting += parts
    return hashed.hexdigest()[:16]
