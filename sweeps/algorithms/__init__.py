"""The search algorithms: parameter models here, their Numba code in `kernels`."""
