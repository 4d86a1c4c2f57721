"""The models of later_forms.txt, written by hand: name -> (rates, start, order)."""

import numpy as np


def seir(t, S, E, I, R):
    """SEIR with births and frequency-dependent incidence."""
    Lambda, beta, mu, sigma, gamma = 10.0, 0.5, 0.01, 0.2, 0.1
    new = beta * S * I / (S + E + I + R)
    return [Lambda - new - mu * S, new - (sigma + mu) * E, sigma * E - (gamma + mu) * I, gamma * I - mu * R]


def vector(t, Sh, Ih, Rh, Sv, Iv):
    """Hosts who recover and mosquitoes who do not."""
    b, beta_h, beta_v, gamma, mu_h, mu_v, A = 0.5, 0.4, 0.3, 0.14, 4e-5, 0.07, 350.0
    Nh = Sh + Ih + Rh
    hosts, vectors = b * beta_h * Sh * Iv / Nh, b * beta_v * Sv * Ih / Nh
    return [
        mu_h * Nh - hosts - mu_h * Sh,
        hosts - (gamma + mu_h) * Ih,
        gamma * Ih - mu_h * Rh,
        A - vectors - mu_v * Sv,
        vectors - mu_v * Iv,
    ]


def prey(t, x, y):
    """Rosenzweig and MacArthur's predator and prey."""
    r, K, a, h, e, m = 1.2, 10.0, 0.8, 0.5, 0.6, 0.3
    eaten = a * x * y / (1 + a * h * x)
    return [r * x * (1 - x / K) - eaten, e * eaten - m * y]


def virus(t, T, I, V):
    """Target cells, infected cells and virus, under a drug."""
    s, d, k, delta, p, c, epsilon = 1e4, 0.01, 2.4e-8, 0.7, 3000.0, 23.0, 0.4
    new = (1 - epsilon) * k * T * V
    return [s - d * T - new, new - delta * I, p * I - c * V]


def seasonal(t, S, I, R):
    """SIR with a contact rate that follows the year."""
    beta0, beta1, gamma, mu = 0.4, 0.2, 0.1, 0.001
    beta = beta0 * (1 + beta1 * np.cos(2 * np.pi * t / 365))
    return [mu - beta * S * I - mu * S, beta * S * I - (gamma + mu) * I, gamma * I - mu * R]


def fractional(t, S, I, R):
    """SIRS with saturated incidence, for a Caputo derivative."""
    Lambda, beta, k, mu, gamma, omega = 0.8, 0.05, 0.1, 0.02, 0.25, 0.03
    new = beta * S * I / (1 + k * I)
    return [Lambda - new - mu * S + omega * R, new - (mu + gamma) * I, gamma * I - (mu + omega) * R]


def chain(t, x, y, z):
    """Hastings and Powell's food chain."""
    a1, b1, a2, b2, d1, d2 = 5.0, 3.0, 0.1, 2.0, 0.4, 0.01
    f1, f2 = a1 * x / (1 + b1 * x), a2 * y / (1 + b2 * y)
    return [x * (1 - x) - f1 * y, f1 * y - f2 * z - d1 * y, f2 * z - d2 * z]


def covid(t, S, E, A, I, H, R, D):
    """Silent, ill and hospital cases, with a contact rate that decays."""
    beta, q, eta, sigma, p, N = 0.6, 0.02, 0.5, 1 / 5.2, 0.4, 1e6
    gamma_a, gamma_i, gamma_h, phi, delta = 0.14, 0.1, 0.07, 0.05, 0.015
    force = beta * np.exp(-q * t) * (I + eta * A) / N
    return [
        -force * S,
        force * S - sigma * E,
        p * sigma * E - gamma_a * A,
        (1 - p) * sigma * E - (gamma_i + phi) * I,
        phi * I - (gamma_h + delta) * H,
        gamma_a * A + gamma_i * I + gamma_h * H,
        delta * H,
    ]


TRUTHS = {
    "seir": (seir, [990, 5, 5, 0], None),
    "vector": (vector, [1000, 10, 0, 5000, 50], None),
    "prey": (prey, [5, 2], None),
    "virus": (virus, [1e6, 0, 0.001], None),
    "seasonal": (seasonal, [0.99, 0.01, 0], None),
    "fractional": (fractional, [30, 2, 0], 0.9),
    "chain": (chain, [0.8, 0.2, 8], None),
    "covid": (covid, [999900, 50, 30, 20, 0, 0, 0], None),
}
