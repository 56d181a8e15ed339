"""Helpers for kernels, which are the functions that Numba compiles to machine code.

Start with `jit`, which has the decorators and the rules of the compiled cache. `simd` and
`overlap` are for use inside kernels, and `spans` has quick sums for use from Python.
"""
