"""A format from scratch: the bus injection AC OPF in rectangular voltages e + jf.

meshbench run --case case30 --format exact-1,my-rect --plugin rectangular.py
"""

import cmath
import math

import pyomo.environ as pyo

from meshbench import define_format


def build(case, limit):
    """the AC OPF in rectangular voltages"""
    buses, branches, generators = case.buses, case.branches, case.generators
    numbers, rows = buses.id.tolist(), (generators.row + 1).tolist()
    m = pyo.ConcreteModel()
    m.e, m.f = pyo.Var(numbers), pyo.Var(numbers)
    m.pg, m.qg = pyo.Var(rows, initialize=0), pyo.Var(rows, initialize=0)
    m.limits = pyo.ConstraintList()

    # meshbench reads `v` and `theta`, which may be expressions.
    w = {n: m.e[n] ** 2 + m.f[n] ** 2 for n in numbers}
    m.v = pyo.Expression(numbers, rule=lambda m, n: pyo.sqrt(w[n]))
    m.theta = pyo.Expression(numbers, rule=lambda m, n: 2 * pyo.atan(m.f[n] / (m.v[n] + m.e[n])))

    p, q = {}, {}  # what each bus has left for its demand
    for i, n in enumerate(numbers):
        m.e[n], m.f[n] = math.cos(buses.angle[i]), math.sin(buses.angle[i])
        m.limits.add((buses.v_min[i] ** 2, w[n], buses.v_max[i] ** 2))
        if buses.is_reference[i]:
            m.limits.add(m.theta[n] == buses.angle[i])
        p[n], q[n] = -buses.shunt_g[i] * w[n], buses.shunt_b[i] * w[n]

    for i, row in enumerate(rows):
        m.pg[row].bounds = generators.p_min[i], generators.p_max[i]
        m.qg[row].bounds = generators.q_min[i], generators.q_max[i]
        p[numbers[generators.bus[i]]] += m.pg[row]
        q[numbers[generators.bus[i]]] += m.qg[row]
        if not math.isnan(generators.q_per_p[i]):
            m.limits.add(m.qg[row] == generators.q_per_p[i] * m.pg[row])
    for side in case.capability_limits:
        row = rows[side.generator]
        m.limits.add(side.p_weight * m.pg[row] + side.q_weight * m.qg[row] <= side.bound)

    for i in range(len(branches)):
        start, end = numbers[branches.from_bus[i]], numbers[branches.to_bus[i]]
        series = 1 / complex(branches.r[i], branches.x[i])
        own = series + complex(branches.g[i], branches.b[i])
        ratio = cmath.rect(branches.tap[i], branches.shift[i])
        ends = (
            (start, end, own / abs(ratio) ** 2, -series / ratio.conjugate(), True),
            (end, start, own, -series / ratio, limit != "ampacity"),
        )
        for a, b, y_aa, y_ab, is_limited in ends:
            real, imaginary = m.e[a] * m.e[b] + m.f[a] * m.f[b], m.f[a] * m.e[b] - m.e[a] * m.f[b]
            p_out = y_aa.real * w[a] + y_ab.real * real + y_ab.imag * imaginary
            q_out = -y_aa.imag * w[a] - y_ab.imag * real + y_ab.real * imaginary
            p[a], q[a] = p[a] - p_out, q[a] - q_out
            if is_limited and branches.rating[i] < math.inf:
                loading = (p_out**2 + q_out**2) / branches.rating[i] ** 2
                m.limits.add(loading <= (1 if limit == "mva" else w[a]))
        if branches.angle_min[i] > -math.inf or branches.angle_max[i] < math.inf:
            across = m.theta[start] - m.theta[end]
            m.limits.add((branches.angle_min[i], across, branches.angle_max[i]))

    # With this name, and the demand alone on one side, the duals become the nodal prices.
    m.balance_p = pyo.Constraint(numbers)
    m.balance_q = pyo.Constraint(numbers)
    for i, n in enumerate(numbers):
        m.balance_p[n] = p[n] == buses.demand_p[i]
        m.balance_q[n] = q[n] == buses.demand_q[i]

    m.heights = pyo.VarList()
    cost = 0
    for curves, power in ((case.p_costs, m.pg), (case.q_costs, m.qg)):
        for curve, row in zip(curves, rows, strict=False):
            if hasattr(curve, "segments"):
                height = m.heights.add()
                for slope, intercept in curve.segments:
                    m.limits.add(height >= slope * power[row] + intercept)
                cost += height
            else:
                cost += curve(power[row])
    m.cost = pyo.Objective(expr=cost)
    return m


FORMATS = [define_format("my-rect", build, kind="exact")]
