"""What battenv.jit needs of numba beyond its documented interface, and of loky."""

import gc

import numba
import numpy as np
import pytest

from battenv.jit import bind, inlined, kernel, lean_kernel, uncompiled
from battenv.parallel import local_executor

CHANGED = "numba has changed {}: adapt battenv/jit.py before raising its limit in pyproject.toml"


@inlined
def doubled(value):
    return 2.0 * value


@lean_kernel
def double_first(values):
    values[0] = doubled(values[0])


def test_lean_kernel_is_compiled_without_reference_counting():
    def allocate():
        return np.empty(3).size

    assert kernel(allocate)() == 3
    try:
        lean_kernel(allocate)()
    except (numba.NumbaError, RuntimeError):
        return  # without reference counting, nothing can be allocated
    pytest.fail(CHANGED.format("the option _nrt"))


def test_bound_call_runs_the_kernel_on_its_buffers():
    values = np.ones(1)
    call = bind(double_first, values)
    assert call.func is not double_first, CHANGED.format("what compile() returns")
    call()
    assert values[0] == 2.0, CHANGED.format("what compile() returns")


def test_helper_is_compiled_for_kernels_without_wrappers():
    signature = (numba.float64,)
    doubled.for_kernels.compile(signature)
    code = doubled.for_kernels.inspect_llvm(signature)
    assert "cpython" not in code, CHANGED.format("the option no_cpython_wrapper")
    assert "cfunc" not in code, CHANGED.format("the option no_cfunc_wrapper")


def test_helper_can_be_called_from_python():
    assert doubled(1.5) == doubled(value=1.5) == uncompiled(doubled)(1.5) == 3.0


def test_garbage_collection_resumes_after_a_failed_compilation():
    def mistyped(value):
        return value.no_such_thing

    with pytest.raises(numba.TypingError):
        kernel(mistyped)(1.0)
    assert gc.isenabled()


def test_workers_are_not_restarted_for_importing_torch():
    def leak_limit_bytes():
        from loky import process_executor

        return process_executor._MAX_MEMORY_LEAK_SIZE

    executor = local_executor()
    if type(executor).__name__ == "InlineExecutor":
        pytest.skip("no worker processes here")
    found = executor.submit(leak_limit_bytes).result()
    assert found == 4e9, "loky does not read LOKY_MAX_MEMORY_LEAK_SIZE: see battenv/parallel.py"
