"""The compiled loops of the conditional method, which replaces the small obligors' loss by its first cumulants."""

from tailcap.numerics.jit import kernel

_FAST = {"contract", "reassoc", "nsz"}
compiled = kernel(_nrt=False, fastmath=_FAST)
"""Fuses and reorders arithmetic so that loops become vector instructions, but always in the same way."""
inlined = kernel(_nrt=False, fastmath=_FAST, forceinline=True)
