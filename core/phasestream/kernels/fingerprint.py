"""A digest of all that decides a kernel's machine code.

It follows the bytecode that is loaded, through every function and constant that this names. So
paths, dates, comments, docstrings and a module's other functions do not enter, and neither does a
source file that was replaced after its import.
"""

import dis
import enum
import functools
import hashlib
import inspect
import sys
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic

# What comes from these is known by its name and their version.
_LIBRARIES = ("llvmlite", "numba", "numpy")
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice, np.dtype)
_NAMED = (FunctionType, type, Dispatcher)  # spelled out once, and then given by number


class UnknownDependency(Exception):
    """A kernel uses something whose content cannot be told, so it must not be cached."""


def fingerprint(*things: object) -> str:
    versions = [sys.version, *(sys.modules[name].__version__ for name in _LIBRARIES)]
    words: list[str] = []
    _add_words((versions, things), words, {})
    return hashlib.sha256(ascii(words).encode()).hexdigest()


def _is_library(module: str | None) -> bool:
    package = (module or "").partition(".")[0]
    return package in _LIBRARIES or package in sys.stdlib_module_names


def _add_words(thing: Any, words: list[str], seen: dict[object, int]) -> None:
    words.append(type(thing).__name__)
    if isinstance(thing, _PLAIN):
        words.append(repr(thing))
    elif isinstance(thing, _NAMED) and thing in seen:
        words.append(f"as {seen[thing]}")
    elif isinstance(thing, np.ndarray | np.generic):
        words.append(f"{thing.dtype.descr}{thing.shape}{thing.flags.c_contiguous}")
        words.append(hashlib.sha256(thing.tobytes()).hexdigest())
    elif isinstance(thing, ir.Type | ir.Constant):
        words.append(str(thing))
    elif (parts := _parts(thing)) is None:
        raise UnknownDependency(repr(thing))
    else:
        if isinstance(thing, _NAMED):
            seen[thing] = len(seen)
        words.append(str(len(parts)))
        for part in parts:
            _add_words(part, words, seen)


def _parts(thing: Any) -> list[object] | None:
    """What `thing` is made of, or None if that is unknown."""
    if isinstance(thing, tuple | list):
        return [getattr(thing, "_fields", None), *thing]
    if isinstance(thing, frozenset):
        return sorted(thing, key=repr)
    if isinstance(thing, dict):
        return list(thing.items())
    if isinstance(thing, Dispatcher):
        return [thing.py_func, thing.targetoptions, getattr(thing, "role", None)]
    if isinstance(thing, _Intrinsic):
        return [thing._defn]
    if isinstance(thing, types.Type):
        return _type_parts(thing)
    if isinstance(thing, ModuleType):
        return [thing.__name__]  # its users add the attributes that they read
    if isinstance(thing, CodeType):
        return [_code_digest(thing)]
    home = getattr(thing, "__module__", None) or type(thing).__module__
    if callable(thing) and hasattr(thing, "__name__") and _is_library(home):
        return [home, thing.__name__]
    if isinstance(thing, FunctionType):
        return _function_parts(thing)
    if isinstance(thing, type) and hasattr(thing, "_fields"):
        return [home, thing.__name__, thing._fields, getattr(thing, "_field_defaults", None)]
    if isinstance(thing, type) and not issubclass(thing, enum.Enum):
        methods = filter(inspect.isfunction, vars(thing).values())
        return [home, thing.__name__, thing.__bases__, *methods]
    return None


def _type_parts(kind: Any) -> list[object]:
    if isinstance(kind, types.BaseTuple):
        return [getattr(kind, "instance_class", None), *kind.types]
    if isinstance(kind, types.Dispatcher):
        return [kind.dispatcher]
    home = sys.modules[type(kind).__module__]
    if _is_library(home.__name__):
        return [str(kind)]
    # A type of our own is laid out by a class that is registered beside it, and named nowhere.
    classes = [one for one in vars(home).values() if isinstance(one, type)]
    return [str(kind), *(one for one in classes if one.__module__ == home.__name__)]


@functools.cache
def _steps(code: CodeType) -> list[dis.Instruction]:
    return list(dis.get_instructions(code))


@functools.cache
def _code_digest(code: CodeType) -> str:
    """Constants are given as they are loaded, which leaves a docstring out."""
    steps, loading = _steps(code), frozenset(dis.hasconst)
    plain = [(step.opcode, None if step.opcode in loading else step.arg) for step in steps]
    constants = [code.co_consts[step.arg or 0] for step in steps if step.opcode in loading]
    arguments = code.co_argcount, code.co_kwonlyargcount, code.co_varnames
    return fingerprint(repr((plain, code.co_names, arguments, code.co_exceptiontable)), constants)


@functools.cache
def _names(code: CodeType, *operations: str) -> list[str]:
    """The names on which the code, or a function inside it, does one of these operations."""
    names = {step.argval for step in _steps(code) if step.opname in operations}
    for inner in filter(inspect.iscode, code.co_consts):
        names.update(_names(inner, *operations))
    return sorted(names)


def _function_parts(function: FunctionType) -> list[object]:
    code, space = function.__code__, function.__globals__
    used = [(name, space[name]) for name in _names(code, "LOAD_GLOBAL") if name in space]
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    used += zip(code.co_freevars, cells, strict=True)
    attributes, opened = _names(code, "LOAD_ATTR", "LOAD_METHOD"), set()
    for _, value in used:  # grows, for `package.module.CONSTANT`
        if inspect.ismodule(value) and not _is_library(value.__name__) and value not in opened:
            opened.add(value)
            used += [(name, getattr(value, name)) for name in attributes if hasattr(value, name)]
    defaults = function.__defaults__, function.__kwdefaults__
    return [function.__module__, function.__name__, code, defaults, used]
