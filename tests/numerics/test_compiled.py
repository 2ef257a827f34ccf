import numba

from bayesdeg.numerics.compiled import compiled


def test_a_kernel_does_not_inherit_fast_math_from_its_first_caller():
    def cancel(x):
        return (1e16 + x) - 1e16

    kernel = compiled(cancel)
    assert numba.njit(fastmath=True)(lambda x: kernel(x))(0.5) == cancel(0.5) == 0
