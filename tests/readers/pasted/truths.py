"""The models that the pasted forms must give, written out in NumPy: rates, initial state and order."""

import numpy as np


def sir(t, S, I, R):
    new = 0.5 * S * I / (S + I + R)
    return [10 - new - 0.01 * S, new - 0.21 * I, 0.2 * I - 0.01 * R]


def vector(t, h, v):
    return [0.24 * v * (1 - h) - 0.05 * h, 0.15 * h * (np.exp(-1) - v) - 0.1 * v]


def prey(t, x, y):
    eaten = 0.8 * x**2 * y / (0.49 + x**2)
    return [1.2 * x * (1 - x / 5) - eaten, 0.6 * eaten - 0.3 * y - 0.01 * np.sqrt(y) * abs(x - 1)]


def forced(t, S, I):
    new = 0.5 * (1 + 0.2 * np.cos(2 * np.pi * t / 365)) * (1 if t < 30 else 0.4) * S * I
    return [-new, new - 0.1 * I]


def caputo(t, S, I):
    return [-(0.5**0.9) * S * I, 0.5**0.9 * S * I - 0.1 * I]


TRUTHS = {
    "sir": (sir, [990, 10, 0], None),
    "vector": (vector, [0.01, 0.02], None),
    "prey": (prey, [2, 1], None),
    "forced": (forced, [0.99, 0.01], None),
    "caputo": (caputo, [0.99, 0.01], 0.9),
}
