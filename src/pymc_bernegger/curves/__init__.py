"""The paper's laws of a claim's size, and their exposure curves.

- `families` has a file for each family, with its formulas and its default priors. Each is a `Body`
  (in `body`) for the mathematics, and a `Family` (in `family`) for the user.
- `censored_law` truncates a body at a deductible and censors it at a limit. Its `Law.logp` is the
  likelihood of a claim. `combine` inflates, mixes and rescales bodies, and puts them in money.
- `priors` holds `Prior`, `domain` the parameters' ranges, and `chart` the unbounded coordinates in
  which a family is fitted.
- A law is a `Curve` of arrays or tensors (`curve`), and a random variable in PyMC (`distribution`).
  `xp` lets one formula serve NumPy and PyTensor, and `tails` adds accurate log tails of the normal
  and gamma laws.
- `compiling` turns a log density into machine code for the sampler.
"""
