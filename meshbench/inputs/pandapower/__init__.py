"""pandapower's networks, with the meaning that its own OPF gives them.

- Buses that a closed switch joins become the lowest of them. One with no path to a slack is
  switched off, with all that stands at it, and the network is refused if a `dcline` feeds it.
- A blank limit is no limit. Of a generator's and its bus's voltage limits, the tighter ones hold.
- A `dcline` always counts, and is one-way, in the direction of `p_mw`.
- Line conductance and iron losses are kept. A line's temperature counts if `user_pf_options` set
  `consider_line_temperature`.
- Once the network has any cost row, an element without one is free.
- Controllers are not run. FACTS devices, converters, DC sources and loads, asymmetric elements and
  tabulated capability curves are refused, unless they are out of service or idle.
- A file of `to_mpc` needs `mode='opf'`, because otherwise its limits are made up.

`runopp` differs in two ways. It lets an `xward`'s inner voltage move, which is held here as in
`runpp`. And here every term of a cost counts as written, where `runopp` reverses the quadratic and
constant terms of a `load`, `storage` or `dcline`, drops a lone `cq0_eur`, and keeps only
`cp1_eur_per_mw` if the network also has piecewise costs.
"""
