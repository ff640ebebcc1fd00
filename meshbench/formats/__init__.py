"""Every way of stating the OPF that meshbench can run. The paper's model is in `paper`.

A *format* is the name that users give, such as "exact-1". A `Formulation` is the object behind it.
"""
