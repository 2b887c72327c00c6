"""The coding schemes.

Each is a function `(runs, total, model, scratch, gamma)` that writes γ's segments to `gamma` and
returns their number. `total` is the mass of `runs`. `ejscode.coding.catalogue` lists the schemes,
and says which of them get their runs in order of falling probability.
"""
