"""A thirteenth format: approx-3, with (2e) corrected for the voltages that buses tend to have.

meshbench run --case case30 --format exact-1,approx-3,scaled-3 --plugin scaled_angle.py
"""

from meshbench import derive_format


def scaled_2e(b):
    """vs·vr·θ = X·p − R·q, with both voltages taken three quarters up their ranges"""
    vs = (b.sending.v_min + 3 * b.sending.v_max) / 4 / b.tap
    vr = (b.receiving.v_min + 3 * b.receiving.v_max) / 4
    return vs * vr * b.theta == b.X * b.p - b.R * b.q


FORMATS = [
    derive_format("scaled-3", "approx-3", equations={"2e": scaled_2e}),
]
