"""Turn a formula into machine code in a fraction of a second.

PyTensor's own numba route takes 10 to 20 s for a posterior with its transport, since it compiles
array code for every operation. These formulas are a few hundred scalar operations and one loop over
rows, which LLVM compiles directly. Anything else raises `Unsupported` and takes the usual route.
So does code that `guard` finds wrong.
"""
