"""Solve any continuous Pyomo model. Nothing here knows about power systems.

`translation` turns a model into the matrices of `problem`, and `driver` hands those to one of the
`backends`.
"""
