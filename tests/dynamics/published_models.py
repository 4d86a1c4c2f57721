"""Models from the literature, each with its R0 in closed form."""

import math

import numpy as np

from sweep_engine.model import Model, load_model

DISTEMPER = load_model("canine-distemper")


def model(equations, initial, parameters=None, **fields):
    return Model(
        equations=equations.replace(";", "\n"), initial=initial, parameters=parameters or {}, **fields
    )


def distemper_r0(columns):
    p = {name: np.atleast_1d(x) for name, x in {**DISTEMPER.parameters, **columns}.items()}
    q = p["gamma"] + p["d"] + p["mu1"] + p["xi1"]
    s = p["beta"] + p["delta"] + p["d"] + p["mu2"] + p["xi2"]
    D = p["d"] * (p["a"] + p["d"]) - p["a"] * p["b"]
    adults, pups = p["lambda"] * (p["a"] + p["d"]) / D, p["lambda"] * p["b"] / D
    entries = p["alpha1"] * adults, p["alpha2"] * adults, p["phi2"] * pups, p["phi1"] * pups
    F, V = (
        np.stack(np.broadcast_arrays(*entries, q, -p["beta"], -p["phi3"], s))
        .T.reshape(-1, 2, 2, 2)
        .swapaxes(0, 1)
    )
    return np.where(D > 0, abs(np.linalg.eigvals(F @ np.linalg.inv(V))).max(1), np.nan)


def lorenz(**fields):
    equations = "x' = sigma*(y - x); y' = x*(rho - z) - y; z' = x*y - beta*z"
    values = {"sigma": 10, "rho": 28, "beta": 8 / 3}
    return model(equations, {"x": 1, "y": 1, "z": 1}, values, nonnegative=False, **fields)


def groups(count, beta=2.0):
    """An SEIR model of equal groups that mix at random, so that R0 is that of one group."""
    lines, initial = [f"force = beta*({' + '.join(f'I{k}' for k in range(count))})/{count}"], {}
    for k in range(count):
        lines += [f"S{k}' = mu - force*S{k} - mu*S{k}", f"E{k}' = force*S{k} - (sigma + mu)*E{k}"]
        lines += [f"I{k}' = sigma*E{k} - (gamma + mu)*I{k}"]
        initial |= {f"S{k}": 0.99, f"E{k}": 0, f"I{k}": 0.01}
    infected = [state for state in initial if state[0] != "S"]
    return model(
        ";".join(lines), initial, {"beta": beta, "mu": 0.01, "sigma": 0.2, "gamma": 0.5}, infected=infected
    )


def varied(source, count, spread=0.25, seed=0):
    """Columns of samples around a model's parameters, the order apart."""
    random = np.random.default_rng(seed)
    names = [name for name, value in source.parameters.items() if value and name != source.order]
    return {name: source.parameters[name] * random.uniform(1 - spread, 1 + spread, count) for name in names}


VACCINATION = model(
    """V = 1 - S - I - R; S' = (1 - al)*d - d*S - b*S*I - ph*S + th*V + nu*R
    I' = b*(S + sg*V)*I - (d + g)*I; R' = g*I - (d + nu)*R""",
    {"S": 0.5, "I": 0.1, "R": 0},
    {"b": 9, "d": 0.01, "al": 0.2, "ph": 0.5, "th": 0.02, "sg": 0.05, "nu": 0.5, "g": 1},
    infected=["I"],
)

# name: (equations, initial values, parameters, infected, R0 as a function of the parameters)
_CASES = {
    "tuberculosis with treatment": (
        """N = S + L + I + T; S' = d - d*S - b1*S*I/N; L' = b1*S*I/N + b2*T*I/N - (d + nu + r1)*L + p*r2*I
        I' = nu*L - (d + r2)*I; T' = r1*L + (1 - p)*r2*I - d*T - b2*T*I/N""",
        {"S": 0.9, "L": 0.05, "I": 0.05, "T": 0},
        {"d": 0.02, "b1": 9, "b2": 3, "nu": 0.1, "r1": 0.3, "r2": 1.1, "p": 0.25},
        "L I",
        lambda d, b1, nu, r1, r2, p, **_: b1 * nu / ((d + nu + r1) * (d + r2) - nu * p * r2),
    ),
    "two risk groups": (
        "H' = (nH - H)*(bH*H + c*L) - g*H; L' = (nL - L)*(c*H + bL*L) - g*L",
        {"H": 1e-5, "L": 1e-3},
        {"nH": 0.2, "nL": 0.8, "bH": 10, "bL": 1, "c": 0.1, "g": 1},
        "H L",
        lambda nH, nL, bH, bL, c, g: (
            (nH * bH + nL * bL + math.sqrt((nH * bH - nL * bL) ** 2 + 4 * nH * nL * c * c)) / 2 / g
        ),
    ),
    "closed SIR, mass action": (
        "S' = -b*S*I; I' = b*S*I - g*I; R' = g*I; C' = b*S*I",
        {"S": 9e6, "I": 1e3, "R": 999e3, "C": 1e3},
        {"b": 1e-7, "g": 0.25},
        "I",
        lambda b, g: b * 1e7 / g,
    ),
    "SIR without R": (
        "S' = -b*S*I/N; I' = b*S*I/N - g*I",
        {"S": "N - I0", "I": "I0"},
        {"b": 0.4, "g": 0.25, "N": 1000, "I0": 50},
        "I",
        lambda b, g, **_: b / g,
    ),
    "closed SIRS": (
        "S' = w*R - b*S*I; I' = I*(b*S - g); R' = g*I - w*R",
        {"S": 700, "I": 100, "R": 200},
        {"b": 1e-3, "g": 0.25, "w": 0.01},
        "I",
        lambda b, g, **_: b * 1000 / g,
    ),
    "SEIRD with asymptomatic cases": (
        """N = S + E + A + I + R; force = b*(I + k*A)/N; S' = -force*S; E' = force*S - s*E
        A' = (1 - p)*s*E - g*A; I' = p*s*E - (g + m)*I; R' = g*(A + I); D' = m*I""",
        {"S": 6e7, "E": 200, "A": 50, "I": 50, "R": 0, "D": 3},
        {"b": 0.6, "k": 0.5, "s": 0.2, "p": 0.6, "g": 0.14, "m": 0.01},
        "E A I",
        lambda b, k, p, g, m, **_: b * (p / (g + m) + k * (1 - p) / g),
    ),
    "births equal to deaths": (
        "N = S + I + R; S' = nu*N - b*S*I/N - mu*S; I' = b*S*I/N - (g + mu)*I; R' = g*I - mu*R",
        {"S": 990, "I": 10, "R": 0},
        {"nu": 0.02, "mu": 0.02, "b": 0.5, "g": 0.1},
        "I",
        lambda b, g, mu, **_: b / (g + mu),
    ),
    "leaky vaccine": (
        """S' = L - b*S*I - (f + mu)*S + w*V; V' = f*S - (1 - e)*b*V*I - (w + mu)*V
        I' = b*S*I + (1 - e)*b*V*I - (g + mu)*I; R' = g*I - mu*R""",
        {"S": 900, "V": 0, "I": 10, "R": 0},
        {"L": 20, "b": 1e-3, "f": 0.05, "mu": 0.02, "w": 0.01, "e": 0.8, "g": 0.1},
        "I",
        lambda L, b, f, mu, w, e, g: b * L / mu * (w + mu + (1 - e) * f) / (f + w + mu) / (g + mu),
    ),
    "closed, with waning vaccine": (
        "S' = -b*S*I - f*S + w*V; V' = f*S - w*V; I' = b*S*I - g*I; R' = g*I",
        {"S": 0.7, "V": 0.2, "I": 0.1, "R": 0},
        {"b": 2, "f": 0.05, "w": 0.01, "g": 0.1},
        "I",
        lambda b, f, w, g: b * w / (f + w) / g,
    ),
    "Ross-Macdonald": (
        "x' = m*a*b*y*(1 - x) - r*x; y' = a*c*x*(1 - y) - mu*y",
        {"x": 0.01, "y": 0},
        {"m": 10, "a": 0.3, "b": 0.5, "c": 0.4, "r": 0.02, "mu": 0.12},
        "x y",
        lambda m, a, b, c, r, mu: math.sqrt(m * a * a * b * c / (r * mu)),
    ),
    "dengue with logistic mosquitoes": (
        """Nh = Sh + Eh + Ih + Rh; Nv = Sv + Ev + Iv
        Sh' = L - a*b*Sh*Iv/Nh - mu*Sh; Eh' = a*b*Sh*Iv/Nh - (s + mu)*Eh; Ih' = s*Eh - (g + mu)*Ih
        Rh' = g*Ih - mu*Rh; A' = f*(1 - A/K)*Nv - (h + ma)*A; Sv' = h*A - a*c*Sv*Ih/Nh - mv*Sv
        Ev' = a*c*Sv*Ih/Nh - (n + mv)*Ev; Iv' = n*Ev - mv*Iv""",
        {"Sh": 48e4, "Eh": 0, "Ih": 10, "Rh": 0, "A": 1e6, "Sv": 2e6, "Ev": 0, "Iv": 0},
        {
            "L": 18,
            "mu": 4e-5,
            "a": 0.8,
            "b": 0.375,
            "c": 0.4,
            "s": 0.25,
            "g": 0.33,
            "f": 6,
            "K": 1.4e6,
            "h": 0.08,
            "ma": 0.25,
            "mv": 0.1,
            "n": 0.09,
        },
        "Eh Ih Ev Iv",
        lambda L, mu, a, b, c, s, g, f, K, h, ma, mv, n: math.sqrt(
            (a * a * b * c * s * n / ((s + mu) * (g + mu) * (n + mv) * mv))
            * (h / mv * K * (1 - (h + ma) * mv / (f * h)) / (L / mu))
        ),
    ),
    "cholera with a reservoir": (
        """S' = n*(H - S) - a*S*B/(K + B) - b*S*I; I' = a*S*B/(K + B) + b*S*I - r*I; B' = e*I - m*B""",
        {"S": 1e4, "I": 1, "B": 0},
        {"n": 1e-4, "H": 1e4, "a": 1, "K": 1e6, "r": 0.2, "e": 10, "m": 0.33, "b": 1e-6},
        "I B",
        lambda H, a, K, r, e, m, b, **_: a * e * H / (K * r * m) + b * H / r,
    ),
    "virus with absorption": (
        "T' = -b*T*V; I' = b*T*V - d*I; V' = N*d*I - c*V - b*T*V",
        {"T": 4e8, "I": 0, "V": 1e6},
        {"b": 2.7e-9, "d": 4, "N": 30, "c": 3},
        "I V",
        lambda b, N, c, **_: N * b * 4e8 / (c + b * 4e8),
    ),
    "HIV with logistic target cells": (
        "T' = s + r*T*(1 - (T + I)/K) - d*T - k*V*T; I' = k*V*T - de*I; V' = N*de*I - c*V",
        {"T": 1000, "I": 0, "V": 1e-3},
        {"s": 10, "r": 0.03, "K": 1500, "d": 0.02, "k": 2.4e-5, "de": 0.24, "N": 1000, "c": 2.4},
        "I V",
        lambda s, r, K, d, k, N, c, **_: (
            k * N / c * K / (2 * r) * (r - d + math.sqrt((r - d) ** 2 + 4 * r * s / K))
        ),
    ),
    "fox rabies": (
        """N = S + E + I; S' = a*S - (m + q*N)*S - b*S*I; E' = b*S*I - (s + m + q*N)*E
        I' = s*E - (al + m + q*N)*I""",
        {"S": 2, "E": 0, "I": 0.01},
        {"a": 1, "m": 0.5, "q": 0.1, "b": 80, "s": 13, "al": 73},
        "E I",
        lambda a, m, q, b, s, al: b * (a - m) / q * s / ((s + a) * (al + a)),
    ),
    "contact tracing": (
        """N = S + E + Q + I + R; S' = L - b*S*I/N - mu*S; E' = b*S*I/N - q*b*S*I/N - (s + mu)*E
        Q' = q*b*S*I/N - (g + mu)*Q; I' = s*E - (g + mu)*I; R' = g*(I + Q) - mu*R""",
        {"S": 990, "E": 0, "Q": 0, "I": 10, "R": 0},
        {"L": 10, "b": 0.6, "mu": 0.01, "q": 0.3, "s": 0.2, "g": 0.1},
        "E Q I",
        lambda b, mu, q, s, g, **_: b * (1 - q) * s / ((s + mu) * (g + mu)),
    ),
    "relapse": (
        "S' = mu - b*S*I - mu*S; I' = b*S*I - (g + mu)*I + r*R; R' = g*I - (r + mu)*R",
        {"S": 0.9, "I": 0.1, "R": 0},
        {"mu": 0.02, "b": 0.3, "g": 0.5, "r": 0.1},
        "I R",
        lambda mu, b, g, r: b * (r + mu) / (mu * (mu + r + g)),
    ),
    "early growth": (
        "E' = b*I - s*E; I' = p*s*E - g*I",
        {"E": 0, "I": 1},
        {"b": 0.5, "s": 0.2, "g": 0.1, "p": 0.7},
        "E I",
        lambda b, g, p, **_: b * p / g,
    ),
    "a cycle of three hosts": (
        "x' = a*(1 - x)*z - x; y' = b*(1 - y)*x - y; z' = c*(1 - z)*y - z",
        {"x": 0.1, "y": 0, "z": 0},
        {"a": 1e4, "b": 3e-3, "c": 0.2},
        "x y z",
        lambda a, b, c: (a * b * c) ** (1 / 3),
    ),
    "three strains": (
        """S' = mu - mu*S - S*(a*x + b*y + c*z); x' = a*S*x - (g + mu)*x; y' = b*S*y - (g + mu)*y
        z' = c*S*z - (g + mu)*z""",
        {"S": 0.97, "x": 0.01, "y": 0.01, "z": 0.01},
        {"mu": 0.01, "g": 0.2, "a": 0.3, "b": 0.5, "c": 0.49},
        "x y z",
        lambda mu, g, a, b, c: max(a, b, c) / (g + mu),
    ),
    "media and saturated treatment": (
        """S' = L - b*exp(-m*I)*S*I/(1 + k*S) - mu*S
        I' = b*exp(-m*I)*S*I/(1 + k*S) - (mu + g)*I - r*I/(1 + h*I); R' = g*I + r*I/(1 + h*I) - mu*R""",
        {"S": 100, "I": 1, "R": 0},
        {"L": 2, "b": 0.02, "m": 0.1, "k": 0.01, "mu": 0.02, "g": 0.1, "r": 0.3, "h": 2},
        "I",
        lambda L, b, k, mu, g, r, **_: b * L / (mu + k * L) / (mu + g + r),
    ),
}

CASES = {
    name: (model(equations, initial, values, infected=infected.split()), formula)
    for name, (equations, initial, values, infected, formula) in _CASES.items()
}
