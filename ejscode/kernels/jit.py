"""How kernels are compiled, cached and called.

For speed this file alone uses private parts of numba, through subclasses and objects of our own.
numba's classes and settings are shared with the user's code, so they are never changed.
Those parts change between releases, so on any but `TESTED_NUMBA` everything is done in numba's
public, slower way. `scripts/check-versions numba X.Y` tests a release before it is added there.
"""

import ctypes
import inspect
import logging
import pickle
import pkgutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, ClassVar, Generic, NamedTuple, ParamSpec, TypeVar, cast

import llvmlite
import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ejscode.kernels.cache import (
    file_name,
    is_wanted,
    read_kernel,
    source_hash,
    turn_to_compile,
    write_kernel,
)
from ejscode.kernels.children import Child
from ejscode.support.arrays import Table
from ejscode.support.errors import InputError
from ejscode.support.system import usable_cores
from ejscode.version import __version__

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

TESTED_NUMBA = ("0.62", "0.63", "0.64", "0.65", "0.66", "0.67", "0.68")
IS_TESTED = ".".join(numba.__version__.split(".")[:2]) in TESTED_NUMBA
PRIVATE_PARTS = {
    "base:BaseContext": "insert_user_function populate_array",
    "callconv:CPUCallConv": "call_function get_function_type return_status_propagate",
    "codegen:JITCodeLibrary": "_finalize_final_module _get_module_for_linking add_llvm_module",
    "codegen:JITCPUCodegen": "_function_pass_manager _module_pass_manager magic_tuple",
    "compiler:CompileResult": "_rebuild _reduce",
    "codegen:CPUCodegen": "_check_llvm_bugs",
    "compiler:Compiler": "compile_extra define_pipelines",
    "compiler_machinery:CompilerPass": "name",
    "compiler:Flags": "no_compile",
    "compiler_lock": "global_compiler_lock",
    "cpu:CPUTargetOptions": "_nrt no_cfunc_wrapper no_cpython_wrapper",
    "registry:CPUDispatcher": "add_overload get_call_template",
    "registry:cpu_target": "target_context",
    "serialize": "dumps",
}
# The entries of `numba.config` that change the machine code.
CODE_SETTINGS = (
    *("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DISABLE_INTEL_SVML"),
    *("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "DEBUGINFO_DEFAULT", "EXTEND_VARIABLE_LIFETIMES"),
    *("DEBUG_JIT", "DEBUG_NRT", "LLVM_REFPRUNE_PASS", "LLVM_REFPRUNE_FLAGS"),
)
# Compiler passes to skip. They serve closures, array expressions and freeing, which kernels lack.
IDLE_PASSES = {"inline_closure_likes", "nopython_rewrites", "ir_legalization"}
TOO_EARLY = "an address was called before its side_by_side block had ended"
CANNOT_COMPILE = "the kernels must be compiled, and that failed. Unset NUMBA_DISABLE_JIT."

log = logging.getLogger("ejslink")
_one_thread = threading.RLock()


def _private(name: str) -> Any:
    """A part of `numba.core`, or else `object`, which our subclasses can still extend."""
    with suppress(ImportError, AttributeError):
        if IS_TESTED:
            return pkgutil.resolve_name(f"numba.core.{name}")
    return object


PUBLIC_ONLY = not all(
    hasattr(_private(owner), name)
    for owner, names in PRIVATE_PARTS.items()
    for name in names.split()
)


def kernel(function: Function) -> Function:
    """Compile `function` for use by other kernels. Python must not call it."""
    # Left unset, `forceinline` would be inherited from the first caller that is compiled.
    return _inner(function, forceinline=False)


def inlined(function: Function) -> Function:
    """A kernel small or hot enough to copy into its callers."""
    return _inner(function, forceinline=True)


def macro(function: Function) -> Function:
    """Expanded before typing, for a result that numba cannot return: a tuple with a record."""
    return _inner(function, inline="always")


class Entry(Generic[Arguments, Returned]):
    """A kernel that Python calls, always with the argument types of its first call.

    numba's own dispatch would spend longer on typing the named tuples than a step takes.
    """

    def __init__(self, function: Callable[Arguments, Returned]) -> None:
        _note_source(function)
        self.function = function
        self._loaded = False
        # A hot caller uses this directly, which saves the Python call of `__call__`.
        self.compiled: Callable[..., Returned] = lambda *given: self.load(*given)(*given)

    def __call__(self, *arguments: Arguments.args, **_: Arguments.kwargs) -> Returned:
        return self.compiled(*arguments)

    def load(self, *arguments: object) -> Callable[..., Returned]:
        """Compile, or read from the cache, without running."""
        if not self._loaded:
            built = _build(_Order(self.function, _types_of(arguments), for_python=True))
            self.compiled, self._loaded = built if PUBLIC_ONLY else built.entry_point, True
        return self.compiled


def address_of(function: Callable[..., int], *arguments: object) -> int:
    """Compile `function` for arguments like these, and return an address for `call_address`.

    The engine reaches a scheme through its address, so each is compiled once and alone.
    It is the address of a pointer to the code, which lets `side_by_side` fill that in later.
    """
    pointer = _pointers.setdefault(function, ctypes.c_uint64())
    if not pointer:
        order = _Order(function, _types_of(arguments), for_python=False)
        if PUBLIC_ONLY or (postponed := _postponed.get()) is None:
            _point_at(order)
        else:
            postponed.setdefault(order, None)
    return ctypes.addressof(pointer)


@contextmanager
def side_by_side() -> Iterator[None]:
    """While the block compiles an `Entry`, child processes compile what it gave to `address_of`.

    Those addresses cannot be called until the block ends. This also serves as a decorator.
    """
    postponed: dict[_Order, Child | None] = {}
    token = _postponed.set(postponed)
    try:
        yield
        _postponed.set(None)
        for order, child in postponed.items():
            if child is not None:
                child.wait()
            _point_at(order)
    finally:
        _postponed.reset(token)
        for child in filter(None, postponed.values()):
            child.close()


def describe_compiler() -> str:
    """All that shapes machine code, besides a kernel's source and the types of its arguments."""
    versions = __version__, sys.version, numba.__version__, llvmlite.__version__, np.__version__
    flags = [getattr(numba.config, name, None) for name in CODE_SETTINGS]
    # numba's own cache, which serves the public way, tells CPUs apart by itself.
    cpu = None if PUBLIC_ONLY else _context().codegen().magic_tuple()
    return repr((versions, flags, cpu, _options()))


# Finding a kernel: in this process, in the cache, or by compiling it.


class _Order(NamedTuple):
    """A function to turn into machine code, to be called from Python or through its address."""

    function: Any
    types: tuple[Any, ...]
    for_python: bool

    def file_name(self) -> str:
        source, signature = Path(inspect.getfile(self.function)), (self.types, self.for_python)
        return file_name(source, self.function.__name__, describe_compiler(), repr(signature))


_pointers: dict[Callable[..., int], ctypes.c_uint64] = {}
_postponed: ContextVar[dict[_Order, Child | None] | None] = ContextVar("postponed", default=None)
# Machine code lives only as long as the object that owns it.
_built: dict[_Order, Any] = {}


def _note_source(function: Callable[..., Any]) -> None:
    """Hash its file at import, so that old code is never cached under a later edit's hash."""
    with suppress(OSError):
        source_hash(Path(inspect.getfile(function)))


def _types_of(arguments: tuple[object, ...]) -> tuple[Any, ...]:
    return tuple(numba.typeof(argument) for argument in arguments)


def _point_at(order: _Order) -> None:
    built = _build(order)
    if PUBLIC_ONLY:
        address = built.address
    else:
        address = built.library.get_pointer_to_function(built.fndesc.mangled_name)
    _pointers[order.function].value = address


def _build(order: _Order) -> Any:
    with _one_thread:
        if order not in _built:
            _built[order] = _build_publicly(order) if PUBLIC_ONLY else _load_or_compile(order)
        return _built[order]


def _load_or_compile(order: _Order) -> Any:
    name = order.file_name()
    if (stored := read_kernel(name)) is not None:
        return _load(stored)
    _announce_once()
    _start_postponed()
    if numba.config.DISABLE_JIT:
        # numba cannot compile in this process, but it can still load what another has compiled.
        with closing(_start_child(order)) as child:
            child.wait()
        if (stored := read_kernel(name)) is None:
            raise InputError(CANNOT_COMPILE)
        return _load(stored)
    with turn_to_compile(name):
        if (stored := read_kernel(name)) is not None:
            return _load(stored)
        options = _options(no_cpython_wrapper=not order.for_python, pipeline_class=_WholeCompiler)
        dispatcher = numba.njit(**options)(order.function)
        dispatcher.compile(order.types if order.for_python else types.int64(*order.types))
        built = dispatcher.overloads[order.types]
        with _private("compiler_lock:global_compiler_lock"):
            # Code with dynamic globals holds addresses of this process, so it cannot be cached.
            if not built.library.has_dynamic_globals:
                write_kernel(name, _private("serialize").dumps(built._reduce()))
        return built


def _load(stored: bytes) -> Any:
    """Load without numba's cache, which first imports its whole compiler and doubles start-up."""
    with _private("compiler_lock:global_compiler_lock"):
        return _private("compiler:CompileResult")._rebuild(_context(), *pickle.loads(stored))


def _build_publicly(order: _Order) -> Any:
    if numba.config.DISABLE_JIT:
        raise InputError(CANNOT_COMPILE)
    name = order.file_name()
    if read_kernel(name) is not None:
        return _from_numbas_cache(order)
    _announce_once()
    with turn_to_compile(name):
        built = _from_numbas_cache(order)
        # numba keeps the code. This file only tells later runs that they need not compile.
        write_kernel(name, b"kept by numba")
    return built


def _from_numbas_cache(order: _Order) -> Any:
    # numba names its cache files after the function, so our key goes into the name of a copy.
    function = FunctionType(order.function.__code__, order.function.__globals__)
    function.__qualname__ = Path(order.file_name()).stem.replace("-", "_").replace(".", "_")
    signature = order.types if order.for_python else types.int64(*order.types)
    decorator = numba.njit if order.for_python else numba.cfunc
    # numba's cache raises on a damaged file or an unwritable folder, so then try without it.
    with suppress(Exception):
        return decorator(signature, cache=True, **_options())(function)
    return decorator(signature, **_options())(function)


@cache
def _announce_once() -> None:
    log.info("Compiling kernels. This happens once; later runs start at once.")
    if numba.config.DISABLE_JIT:
        log.info("NUMBA_DISABLE_JIT does not apply to ejslink's own kernels.")
    if PUBLIC_ONLY:
        log.warning(
            "note: on numba %s that takes minutes, and runs are slower. Prefer numba %s to %s.",
            *(numba.__version__, TESTED_NUMBA[0], TESTED_NUMBA[-1]),
        )


def _start_postponed() -> None:
    postponed = _postponed.get() or {}
    for order, child in postponed.items():
        if child is None and usable_cores() > 1 and is_wanted(order.file_name()):
            postponed[order] = _start_child(order)


def _start_child(order: _Order) -> Child:
    return Child(_build_named, order.function.__module__, order.function.__name__, order.types)


def _build_named(module: str, name: str, kinds: tuple[Any, ...]) -> None:
    found = pkgutil.resolve_name(f"{module}:{name}")
    for_python = isinstance(found, Entry)
    _build(_Order(found.function if for_python else found, kinds, for_python))


# Compiling. Left to itself, numba optimises every inner function and turns it into machine code,
# and then does both again in each caller. Here that is done once, for the whole kernel.


def _context() -> Any:
    return _private("registry:cpu_target").target_context


def _options(**private: object) -> dict[str, object]:
    # Kernels never allocate, so reference counting would only cost time.
    lean = {} if PUBLIC_ONLY else {"_nrt": False, "no_cfunc_wrapper": True, **private}
    return {"error_model": "numpy", **lean}


def _inner(function: Function, **more: object) -> Function:
    _note_source(function)
    options = _options(no_cpython_wrapper=True) | more
    if PUBLIC_ONLY:
        return cast(Function, numba.njit(**options)(function))
    options |= {"nopython": True, "boundscheck": None}
    return cast(Function, _Inner(function, targetoptions=options, pipeline_class=_PartCompiler))


class _Inner(_private("registry:CPUDispatcher")):  # type: ignore[misc]
    """A function that only kernels call."""

    def get_call_template(self, given: tuple[Any, ...], named: dict[str, Any]) -> Any:
        """Widen the types, or numba would compile again for each constant and integer width."""
        kinds = map(types.unliteral, given)
        widened = (types.int64 if kind in types.signed_domain else kind for kind in kinds)
        return super().get_call_template(tuple(widened), named)

    def add_overload(self, built: Any) -> None:
        self.overloads[tuple(built.signature.args)] = built


class _Part(_private("codegen:JITCodeLibrary")):  # type: ignore[misc]
    """One function's LLVM code, simplified, but not yet linked or turned into machine code."""

    def add_llvm_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self.codegen._function_pass_manager()
                passes.run(function, builder)
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalized = True

    def link_callees(self, module: Any) -> None:
        """Add all that this function calls to `module`, and hide it from other modules."""
        own = {value.name for value in _definitions(module)}
        libraries = [self]
        for library in libraries:
            if isinstance(library, _Part):
                libraries += dict.fromkeys(
                    callee for callee in library._linking_libraries if callee not in libraries
                )
        for library in libraries[1:]:
            if isinstance(library, _Part):
                module.link_in(library._final_module, preserve=True)
        # numba's own helpers come last, since they are linked only if something calls them.
        for library in libraries:
            if not isinstance(library, _Part):
                module.link_in(library._get_module_for_linking(), preserve=True)
        for value in _definitions(module):
            if value.name not in own:
                # numba finds a function's Python environment by name, if the code uses it.
                value.linkage = "linkonce_odr" if "NumbaEnv" in value.name else "internal"

    def _get_module_for_linking(self) -> Any:
        """For a caller that numba compiles in its usual way."""
        module = self._final_module.clone()
        self.link_callees(module)
        for function in module.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"
        return module


class _Whole(_Part):
    """A function and all that it calls, as machine code."""

    def finalize(self) -> None:
        self.codegen._check_llvm_bugs()
        self.link_callees(self._final_module)
        self._linking_libraries.clear()
        # numba would run a second set of passes first, for the sake of reference counting.
        passes, builder = self.codegen._module_pass_manager()
        passes.run(self._final_module, builder)
        self._final_module.verify()
        self._finalize_final_module()


def _definitions(module: Any) -> list[Any]:
    values = (*module.functions, *module.global_variables)
    return [value for value in values if not value.is_declaration]


class _Typing:
    """numba's typing context, which here works out the type of each kind of call only once."""

    calls: ClassVar[dict[object, Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, given: Any, named: Any) -> Any:
        call = function, tuple(given), tuple(dict(named).items())
        if call not in self.calls:
            self.calls[call] = self._context.resolve_function_type(function, given, named)
        return self.calls[call]


class _Compiler(_private("compiler:Compiler")):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        self.state.typingctx = _Typing(self.state.typingctx)
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [
                step for step in pipeline.passes if step[0].name() not in IDLE_PASSES
            ]
        return pipelines


class _PartCompiler(_Compiler):
    def compile_extra(self, function: Any) -> Any:
        def entry_point(*_: object) -> None:
            raise TypeError(f"only another kernel can call {function.__name__}")

        state = self.state
        state.library = _Part(state.targetctx.codegen(), function.__qualname__)
        state.flags.no_compile = True
        built = super().compile_extra(function)
        state.targetctx.insert_user_function(entry_point, built.fndesc, [built.library])
        return built._replace(entry_point=entry_point)


class _WholeCompiler(_Compiler):
    def compile_extra(self, function: Any) -> Any:
        # Since the last kernel, a user's code may have had the same calls typed with other flags.
        _Typing.calls.clear()
        self.state.library = _Whole(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


# What kernels need that cannot be written in Python.


def fields_of(context: Any, builder: Any, kind: Any, value: Any = None) -> Any:
    """For an intrinsic: an array's `data`, `shape` and so on, in numba's documented way."""
    return cgutils.create_struct_proxy(kind)(context, builder, value)


def _call_address(_context: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        kinds = tuple(arguments)
        given = [builder.extract_value(values[1], place) for place in range(len(kinds))]
        code = builder.load(builder.inttoptr(values[0], values[0].type.as_pointer()))
        if PUBLIC_ONLY:
            in_c = ir.FunctionType(code.type, [value.type for value in given])
            return builder.call(builder.inttoptr(code, in_c.as_pointer()), given)
        with builder.if_then(builder.icmp_signed("==", code, code.type(0)), likely=False):
            context.call_conv.return_user_exc(builder, RuntimeError, (TOO_EARLY,))
        # A wrapper for C would copy some 90 words of arguments at every step.
        convention = context.call_conv
        shape = convention.get_function_type(types.int64, kinds)
        function = builder.inttoptr(code, shape.as_pointer())
        status, result = convention.call_function(builder, function, types.int64, kinds, given)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return result

    return types.int64(address, arguments), generate


def _move_bytes(_context: Any, _target: Any, _source: Any, _count: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        pointer, count = ir.IntType(8).as_pointer(), values[2]
        move = builder.module.declare_intrinsic("llvm.memmove", [pointer, pointer, count.type])
        places = [builder.inttoptr(address, pointer) for address in values[:2]]
        builder.call(move, [*places, count, ir.IntType(1)(0)])

    return types.void(types.int64, types.int64, types.int64), generate


def _rows_in(_context: Any, data: Any, dtype: Any) -> Any:
    table = types.Array(dtype.dtype, 1, "C", readonly=True)

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        source = fields_of(context, builder, data, values[0])
        rows = fields_of(context, builder, table)
        size = context.get_constant(types.intp, dtype.dtype.size)
        start, count = (
            builder.bitcast(source.data, rows.data.type),
            builder.udiv(source.nitems, size),
        )
        context.populate_array(
            rows, data=start, shape=[count], strides=[size], itemsize=size, meminfo=None
        )
        return rows._getvalue()

    return table(data, dtype), generate


def _rows_in_publicly(data: bytes, dtype: np.dtype[Any]) -> Table:
    size = np.empty(0, dtype).itemsize
    return np.frombuffer(np.frombuffer(data, np.uint8)[: len(data) // size * size], dtype)


call_address: Callable[[int, tuple[Any, ...]], int] = intrinsic(_call_address)
# C's `memmove`, on addresses.
move_bytes: Callable[[int, int, int], None] = intrinsic(_move_bytes)
# The whole rows in a frame's bytes, read in place: an array made in Python would cost more.
# If their `nbytes` is not the length of the bytes, the last row was torn.
rows_in: Callable[[bytes, np.dtype[Any]], Table] = (
    inlined(_rows_in_publicly) if PUBLIC_ONLY else intrinsic(_rows_in)
)
