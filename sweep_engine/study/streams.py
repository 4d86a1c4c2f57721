"""Random numbers that depend on the seed, the input's name and the row alone."""

import hashlib
import math

import numpy as np

# Up to this size a permutation is stored whole; above it, each Feistel half has 8 bits or more.
_STORED = 1 << 16
_ROUNDS = 6
_EXACT_BITS = 51  # a float's 53, less one for the half that centres a cell, and one to spare


def stream_key(seed: int, *labels: object) -> int:
    return int.from_bytes(hashlib.blake2b(repr((seed, *labels)).encode(), digest_size=8).digest(), "little")


def random_bits(key: int, counters: np.ndarray) -> np.ndarray:
    """Those outputs of SplitMix64 (Steele, Lea and Flood 2014) from the state `key`."""
    z = counters.astype(np.uint64)
    z *= 0x9E3779B97F4A7C15
    z += key
    z ^= z >> 30
    z *= 0xBF58476D1CE4E5B9
    z ^= z >> 27
    z *= 0x94D049BB133111EB
    z ^= z >> 31
    return z


def uniforms(key: int, counters: np.ndarray, bits: int = 52) -> np.ndarray:
    """The middles of 2^bits equal cells of (0, 1), so never 0 or 1."""
    u = (random_bits(key, counters) >> (64 - bits)).view(np.int64) + 0.5
    u *= 2.0**-bits
    return u


class Permutation:
    """A random order of 0..size-1 in O(sqrt(size)) memory.

    A Feistel network on Z_a x Z_b with tables of random numbers as its round functions. The few results
    between `size` and a*b go through again (Black and Rogaway 2002).
    """

    def __init__(self, key: int, size: int) -> None:
        self._size = size
        if size <= _STORED:
            self._whole = np.argsort(random_bits(key, np.arange(size)))
            return
        self._a = math.isqrt(size - 1) + 1
        self._b = -(-size // self._a)
        bits = random_bits(key, np.arange(_ROUNDS * self._a)).reshape(_ROUNDS, -1)
        self._rounds = [(row % modulus, modulus) for row, modulus in zip(bits, (self._a, self._b) * _ROUNDS)]

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        if self._size <= _STORED:
            return self._whole[rows]
        out = self._network(rows)
        outside = np.flatnonzero(out >= self._size)
        while outside.size:
            out[outside] = self._network(out[outside])
            outside = outside[out[outside] >= self._size]
        return out

    def _network(self, rows: np.ndarray) -> np.ndarray:
        left = rows.astype(np.uint64) // self._b
        right = rows.astype(np.uint64) - left * self._b
        for table, modulus in self._rounds:
            left += table.take(right.view(np.int64), mode="wrap")
            # Unsigned subtraction wraps round, so this is the remainder without a division.
            left, right = right, np.minimum(left, left - modulus, out=left)
        return (left * self._b + right).view(np.int64)


class LatinColumn:
    """One point in each of `size` equal strata of (0, 1), in random order (McKay et al. 1979)."""

    def __init__(self, seed: int, name: str, size: int) -> None:
        self._size = size
        self._strata = Permutation(stream_key(seed, "strata", name), size)
        self._key = stream_key(seed, "jitter", name)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        # With no more bits than this the sum is exact, and cannot round into the next stratum.
        u = uniforms(self._key, rows, bits=_EXACT_BITS - self._size.bit_length())
        u += self._strata(rows)
        u /= self._size
        return u
