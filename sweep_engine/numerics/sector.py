"""Zeros of D(z) = det(diag(z^b) - J) near the positive real axis, for many matrices, in w = log z."""

import numpy as np

_INNERMOST = 1e-5  # of the least eigenvalue: where every z^b is smaller, D is all but constant
_MOST_ROUGH = 2000  # segments of one contour still to be halved, beyond which they are noise
_OFF_AXIS = 1e-3  # Newton's method cannot leave the real axis, so it starts beside it
_LAST_STEP = 1e-10  # of Newton's method, in log z; a smaller angle is 0
_JUST_BELOW = 1e-6  # the share by which a contour keeps clear of the zero that it confirms
_MAX_HALVINGS = 45
_SEGMENTS = 96


def _pencil(J: np.ndarray, b: np.ndarray, w: np.ndarray) -> np.ndarray:
    return np.exp(b * w[:, None])[:, :, None] * np.eye(b.shape[1]) - J


def _log_determinant(J: np.ndarray, b: np.ndarray, w: np.ndarray) -> np.ndarray:
    sign, size = np.linalg.slogdet(_pencil(J, b, w))
    return size + 1j * np.angle(sign)


def _annulus(J: np.ndarray, b: np.ndarray, smallest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on log|z|. No zero has every |z^b| above the spectral radius of |J|."""
    radius = abs(np.linalg.eigvals(abs(J))).max(1)
    return (np.log(_INNERMOST * smallest)[:, None] / b).min(1), (np.log(4 * radius)[:, None] / b).max(1)


def count_zeros(J: np.ndarray, b: np.ndarray, smallest: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """How many zeros have |arg z| < angle, by the argument principle; one on the edge counts.

    `smallest` is the least modulus among the eigenvalues of J that are not zero. The contour is halved
    wherever log D changes quickly. D is real on the real axis, so its upper half is enough.
    """
    low, high = (x[:, None] for x in _annulus(J, b, smallest))
    top = 1j * angle[:, None]
    arc = np.linspace(0, 1, 4 * b.shape[1], endpoint=False)
    ray = np.linspace(0, 1, _SEGMENTS + 1)
    path = np.hstack([high + top * arc, high + (low - high) * ray + top, low + top * arc[::-1]])
    owner = np.repeat(np.arange(len(J)), path.shape[1])
    logs = _log_determinant(J[owner], b[owner], path.ravel()).reshape(path.shape)
    owner = np.repeat(np.arange(len(J)), path.shape[1] - 1)
    w0, w1, d0, d1 = (x.ravel() for x in (path[:, :-1], path[:, 1:], logs[:, :-1], logs[:, 1:]))
    turned = np.zeros(len(J))
    for _ in range(_MAX_HALVINGS):
        w = (w0 + w1) / 2
        d = _log_determinant(J[owner], b[owner], w)
        with np.errstate(invalid="ignore"):
            turns = [np.angle(np.exp(1j * (x - y).imag)) for x, y in ((d, d0), (d1, d))]
            smooth = (abs(turns[0]) + abs(turns[1]) < 0.7) & (abs((d0 + d1 - 2 * d).real) < 0.3)
        turned += np.bincount(owner[smooth], (turns[0] + turns[1])[smooth], len(J))
        # Rounding noise would double a contour's segments without end.
        lost = np.bincount(owner[~smooth], minlength=len(J)) > _MOST_ROUGH
        turned[lost] = np.inf
        rough = ~smooth & ~lost[owner]
        pairs = ((owner, owner), (w0, w), (w, w1), (d0, d), (d, d1))
        owner, w0, w1, d0, d1 = (np.concatenate([x[rough], y[rough]]) for x, y in pairs)
        if not len(owner):
            break
    turned[owner] = np.inf
    return np.rint(turned / np.pi)


def _newton_angles(J: np.ndarray, b: np.ndarray, eigenvalues: np.ndarray, low: np.ndarray) -> np.ndarray:
    """The least |arg z| among the zeros that Newton's method reaches from the equal-order ones."""
    orders = np.stack([b.min(1), b.mean(1), b.max(1)], 1)
    with np.errstate(all="ignore"):
        w = (np.log(eigenvalues)[:, :, None] / orders[:, None]).ravel()
        owner = np.repeat(np.arange(len(J)), len(w) // len(J))
        w = w.real + 1j * np.clip(w.imag, -3, 3) + 1j * _OFF_AXIS
        least = np.full(len(J), np.pi)
        for _ in range(40):
            alive = (w.real > low[owner]) & (w.real < 600) & (abs(w.imag) < 5)
            w = w[alive]
            owner = owner[alive]
            matrices = _pencil(J[owner], b[owner], w)
            exact = np.linalg.slogdet(matrices)[0] == 0
            matrices[exact] = np.eye(b.shape[1])
            slopes = b[owner] * np.exp(b[owner] * w[:, None])
            step = np.where(exact, 0, 1 / (np.linalg.inv(matrices).diagonal(0, 1, 2) * slopes).sum(1))
            w = w - step / np.maximum(1, abs(step))
            done = abs(step) < _LAST_STEP
            np.minimum.at(least, owner[done], abs(w.imag[done]))
            w = w[~done]
            owner = owner[~done]
    return np.where(least < _LAST_STEP, 0, least)


def least_angle(J: np.ndarray, b: np.ndarray, eigenvalues: np.ndarray) -> np.ndarray:
    """min |arg z| over the zeros other than z = 0, or pi if there is none. `eigenvalues` are those of J.

    Newton's method proposes the angle and a count confirms that no zero lies below; else it is bisected.
    """
    smallest = np.where(eigenvalues != 0, abs(eigenvalues), np.inf).min(1)
    angle = _newton_angles(J, b, eigenvalues, _annulus(J, b, smallest)[0])
    rows = np.flatnonzero(angle > 0)
    rows = rows[count_zeros(J[rows], b[rows], smallest[rows], angle[rows] * (1 - _JUST_BELOW)) != 0]
    if len(rows):
        low = np.zeros(len(rows))
        high = angle[rows]
        for _ in range(36):
            middle = (low + high) / 2
            clear = count_zeros(J[rows], b[rows], smallest[rows], middle) == 0
            low = np.where(clear, middle, low)
            high = np.where(clear, high, middle)
        angle[rows] = low
    return angle
