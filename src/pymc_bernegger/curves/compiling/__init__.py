"""Compiling a log density and its gradient to machine code that runs without Python.

A sampler calls it tens of thousands of times, so neither Python's overhead nor its lock may stand
in the way. Compiling a whole model would take many seconds, for every new formula. Instead:

- Only scalar formulas are compiled, such as a family's log density for one claim. `kernel` has
  PyTensor differentiate each, and `loop` emits its arithmetic as one vectorised loop over rows,
  with the exponentials and logarithms of `elementary`. A formula that the loop cannot take is left
  to PyTensor's own compiler.
- All else is linear, and is held as data. A `program` is a chain of such kernels and linear maps,
  which an interpreter runs forward for the value and backward for the gradient.

So a kernel is compiled once in a process, and serves any claims, covariates and priors.
"""
