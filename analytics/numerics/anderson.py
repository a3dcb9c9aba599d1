"""Anderson's method: a fixed point from the mix of past steps whose residuals best cancel.

SciPy has one, but it can neither weigh the residuals nor go back to its best step.
"""

from collections.abc import Callable

import numpy as np

from sim.arrays import Floats

_ALLOWED_GROWTH = 5  # a change this many times the bound sends the search back to its best point
_RELAXATION = 1.5  # the factor by which each restart raises the bound
_LEAST_DAMPING = 0.05


class Anderson:
    def __init__(self, size: int, memory: int = 20) -> None:
        self._images, self._residuals = np.empty((2, memory, size))
        self._products = np.zeros((memory, memory))
        self._last: tuple[Floats, Floats] | None = None
        self._count = 0

    def forget(self) -> None:
        self._last, self._count = None, 0

    def step(self, image: Floats, residual: Floats) -> Floats:
        """The next point to try, given the last one's image and its weighted residual."""
        last, self._last = self._last, (image, residual)
        if last is None:
            return image
        slot = self._count % len(self._images)
        self._count += 1
        kept = slice(0, self._count)
        np.subtract(image, last[0], out=self._images[slot])
        np.subtract(residual, last[1], out=self._residuals[slot])
        products = self._residuals[kept] @ self._residuals[slot]
        self._products[slot, kept] = self._products[kept, slot] = products
        gram = self._products[kept, kept]
        # A hair on the diagonal, since steps that say the same would make it singular.
        ridge = np.diag(1e-10 * gram.diagonal() + 1e-300)
        mix = np.linalg.solve(gram + ridge, self._residuals[kept] @ residual)
        return np.asarray(image - mix @ self._images[kept])


class FixedPointSearch:
    """Looks for a point that `mapping` leaves unchanged, and restarts when it goes astray.

    A point's *change* is the length of `weights * (mapping(point) - point)`. `best` is the point to
    which a restart goes back. It is kept up to date, so it can be read even if `mapping` raises.
    """

    def __init__(self, mapping: Callable[[Floats], Floats], start: Floats, weights: Floats) -> None:
        self._mapping, self._weights = mapping, weights
        self.best = start

    def settle(self, within: float, most_trials: int) -> bool:
        """Return whether `best` now has a change of at most `within`."""
        anderson = Anderson(self.best.size)
        point, bound, damping, is_revisit = self.best, np.inf, 1.0, False
        for _ in range(most_trials):
            with np.errstate(all="ignore"):  # a wild trial may overflow, and is then rejected
                image = self._mapping(point)
                residual = ((image - point) * self._weights).ravel()
                change = float(np.sqrt(residual @ residual))
            # If a revisit lowered the bound again, the same restart would follow for ever.
            if change < bound and not is_revisit:
                self.best, bound = point, change
            if change <= within:
                return True
            if np.isfinite(change) and change <= _ALLOWED_GROWTH * bound:
                if damping < 1:
                    image = point + damping * (image - point)
                point = anderson.step(image.ravel(), residual).reshape(point.shape)
                is_revisit = False
            elif bound == np.inf:  # not even the start has an image
                return False
            else:
                point, is_revisit = self.best, True
                bound *= _RELAXATION
                # A search left at the least damping can stall, so it then starts over at 1.
                damping = max(damping / 2, _LEAST_DAMPING) if damping > _LEAST_DAMPING else 1.0
                anderson.forget()
        return False
