"""The compiled loops of the simulation. They allocate nothing, and hold no array of scenarios × obligors."""

from tailcap.numerics.jit import kernel

# Without reference counts, passing a record of arrays from kernel to kernel costs nothing.
compiled = kernel(_nrt=False)
inlined = kernel(_nrt=False, forceinline=True)
fused = kernel(_nrt=False, forceinline=True, fastmath={"contract"})
"""Multiplies and adds in one step where the processor can."""
vectorised = kernel(_nrt=False, fastmath={"reassoc"})
"""Adds in another order than written, but always in the same one for the same length."""
