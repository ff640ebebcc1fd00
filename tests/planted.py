"""A polar OPF and a cone relaxation as a user would write them, with mistakes to switch on."""

import cmath
import math

import pyomo.environ as pyo

import meshbench


def planted(kind, mistake=""):
    def build(case, limit):
        return _Model(case, limit, kind == "exact", mistake).m

    return meshbench.define_format("planted", build, kind=kind)


class _Model:
    def __init__(self, case, limit, is_exact, mistake):
        self.case, self.limit, self.is_exact, self.wrong = case, limit, is_exact, mistake.__eq__
        self.m = m = pyo.ConcreteModel()
        self.numbers, self.rows = case.buses.id.tolist(), (case.generators.row + 1).tolist()
        lines = (case.branches.row + 1).tolist()
        m.pg, m.qg = pyo.Var(self.rows, initialize=0), pyo.Var(self.rows, initialize=0)
        m.a, m.b = (pyo.Var(lines, ["from", "to"], initialize=0) for _ in "ab")
        m.flow_p, m.flow_q, m.rating = (pyo.Constraint(lines, ["from", "to"]) for _ in "arr")
        m.balance_p, m.balance_q = pyo.Constraint(self.numbers), pyo.Constraint(self.numbers)
        m.limits, m.cuts = pyo.ConstraintList(), pyo.ConstraintList()
        self.p, self.q = {}, {}
        self.add_buses()
        self.add_generators()
        for at, row in enumerate(lines):
            self.add_branch(at, row)
        for at, n in enumerate(self.numbers):
            demand = case.buses.demand_q[at]
            m.balance_p[n] = self.p[n] == case.buses.demand_p[at]
            m.balance_q[n] = self.q[n] >= demand if self.wrong("q-surplus") else self.q[n] == demand

    def add_buses(self):
        m, buses, wrong = self.m, self.case.buses, self.wrong
        if self.is_exact:
            m.v, m.theta = pyo.Var(self.numbers, initialize=1), pyo.Var(self.numbers, initialize=0)
            self.w = {n: m.v[n] ** 2 for n in self.numbers}
        else:  # by position, so that meshbench cannot know what they are
            m.u = pyo.Var(range(len(buses)), initialize=1)
            self.w = dict(zip(self.numbers, m.u.values(), strict=True))
            m.real, m.imaginary, self.pairs = pyo.VarList(), pyo.VarList(), {}
        for at, n in enumerate(self.numbers):
            low, high = buses.v_min[at], buses.v_max[at]
            if self.is_exact:
                m.v[n].bounds = 0.5 if wrong("no-v-min") else low, high
                if buses.is_reference[at]:
                    m.theta[n].fix(0 if wrong("reference-0") else buses.angle[at])
            else:
                m.u[at].bounds = low**2, high if wrong("unsquared") else high**2
            self.p[n] = -buses.shunt_g[at] * (1 if wrong("constant-shunt") else self.w[n])
            self.q[n] = buses.shunt_b[at] * self.w[n] * (-1 if wrong("shunt-sign") else 1)

    def add_generators(self):
        m, case, wrong, cost, seen = self.m, self.case, self.wrong, 0, set()
        units = case.generators
        for at, row in enumerate(self.rows):
            m.pg[row].bounds = 0 if wrong("p-min-0") else units.p_min[at], units.p_max[at]
            m.qg[row].bounds = (
                -units.q_max[at] if wrong("q-symmetric") else units.q_min[at],
                units.q_max[at],
            )
            n = self.numbers[units.bus[at]]
            if not (wrong("one-generator") and n in seen):
                self.p[n], self.q[n] = self.p[n] + m.pg[row], self.q[n] + m.qg[row]
            seen.add(n)
            if not math.isnan(units.q_per_p[at]):
                m.limits.add(m.qg[row] == units.q_per_p[at] * m.pg[row])
            cost += case.p_costs[at](m.pg[row] * (case.base_mva if wrong("cost-in-mw") else 1))
            cost += wrong("square-twice") * case.p_costs[at].coefficients[2] * m.pg[row] ** 2
            if case.q_costs:
                cost += case.q_costs[at](m.qg[row])
        for side in case.capability_limits:
            row = self.rows[side.generator]
            m.limits.add(side.p_weight * m.pg[row] + side.q_weight * m.qg[row] <= side.bound)
        m.cost = pyo.Objective(expr=cost * (1e-3 if wrong("sound-in-thousands") else 1))

    def product(self, at, i, k):
        """Of the two bus voltages, with the angle limits."""
        m, lines, buses, wrong = self.m, self.case.branches, self.case.buses, self.wrong
        low, high = lines.angle_min[at], lines.angle_max[at]
        if wrong("angle-swapped"):
            low, high = -high, -low
        if wrong("angle-shifted"):
            low, high = low + lines.shift[at], high + lines.shift[at]
        if self.is_exact:
            across = m.theta[i] - m.theta[k]
            if math.isfinite(high):
                m.limits.add((None if wrong("no-angle-min") else low, across, high))
            return m.v[i] * m.v[k] * pyo.cos(across), m.v[i] * m.v[k] * pyo.sin(across)
        if (k, i) in self.pairs:
            real, imaginary = self.pairs[k, i]
            imaginary = imaginary if wrong("not-conjugated") else -imaginary
        else:
            if (i, k) not in self.pairs:
                self.pairs[i, k] = real, imaginary = m.real.add(), m.imaginary.add()
                real.value = 1
                m.cuts.add(
                    real**2 + imaginary**2 <= self.w[i] * self.w[k] * (1 - wrong("cone") / 500)
                )
            real, imaginary = self.pairs[i, k]
        ends = [lines.from_bus[at], lines.to_bus[at]]
        least, most = buses.v_min[ends].prod(), buses.v_max[ends].prod()
        if wrong("real-floor"):
            real.setlb(least * math.cos(math.pi / 4))
        if math.isfinite(high):
            m.limits.add(imaginary <= math.tan(high) * real)
            m.limits.add(imaginary >= math.tan(low) * real)
            widest = high if wrong("cosine-of-max") else max(high, -low)
            m.cuts.add(real >= least * math.cos(widest))
            largest = least if (high < 0) != wrong("sine-corner") else most
            m.cuts.add(imaginary <= largest * math.sin(high))
        return real, imaginary

    def add_branch(self, at, row):
        m, lines, wrong = self.m, self.case.branches, self.wrong
        i, k = self.numbers[lines.from_bus[at]], self.numbers[lines.to_bus[at]]
        series = 1 / complex(lines.r[at], abs(lines.x[at]) if wrong("abs-x") else lines.x[at])
        shunt = complex(lines.g[at], lines.b[at] / (2 if wrong("halved-charging") else 1))
        ratio = cmath.rect(lines.tap[at], lines.shift[at] * (-1 if wrong("shift-sign") else 1))
        own = (series + shunt) / abs(ratio) ** (1 if wrong("tap-once") else 2)
        if wrong("charging-before-tap"):
            own = series / abs(ratio) ** 2 + shunt
        real, imaginary = self.product(at, i, k)
        for end, n, y, mutual, sine in (
            ("from", i, own, -series / ratio.conjugate(), imaginary),
            ("to", k, series + shunt, -series / ratio, -imaginary),
        ):
            a, b, w = m.a[row, end], m.b[row, end], self.w[n]
            m.flow_p[row, end] = a == y.real * w + mutual.real * real + mutual.imag * sine
            m.flow_q[row, end] = b == -y.imag * w - mutual.imag * real + mutual.real * sine
            self.p[n], self.q[n] = self.p[n] - a, self.q[n] - b
            rating = lines.rating[at] * (self.case.base_mva if wrong("rating-in-mva") else 1)
            is_free = (self.limit == "ampacity" and not wrong("both-ends")) or wrong("one-end")
            if rating < math.inf and not (end == "to" and is_free):
                w = self.w[i] if wrong("other-voltage") else w
                w = w / abs(ratio) ** 2 if wrong("current-behind-tap") and end == "from" else w
                m.rating[row, end] = a**2 + b**2 <= rating**2 * (1 if self.limit == "mva" else w)
