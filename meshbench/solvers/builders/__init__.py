"""From a model to a `Problem`.

A `Blueprint` states a model as equations over groups of elements. `by_row` calls each equation for
each element, and gives an ordinary Pyomo model, which `from_pyomo` translates. `by_equation` calls
it once, on symbols that stand for many elements, and gives the same problem much sooner.
"""
