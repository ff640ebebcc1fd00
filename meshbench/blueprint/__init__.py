"""A model as equations over groups of elements, and the two ways to build it.

`by_row` calls each equation for each element, and gives an ordinary Pyomo model. `by_equation`
calls it once, on symbols that stand for many elements, and gives the same problem much sooner.
Nothing here knows about power systems.
"""
