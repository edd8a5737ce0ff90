"""Kernel functions to machine code through numba and LLVM. Imported only when something must be compiled."""
