"""The parts of L-BFGS, which QNing and some other solvers share.

- `memory` keeps the latest steps and gradient changes, and applies the matrix that they define.
- `low_rank` and `rows` hold the linear algebra behind that.
- `composite_model` minimises the quadratic model plus a penalty or bounds.
- `gauged` is the loop that `minimize` runs, in the variable scaling that `units` estimates.

The loops for all other problems are in `solvers.batch.lbfgs`.
"""
