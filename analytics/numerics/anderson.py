"""Anderson's method: a fixed point from the mix of past steps whose residuals best cancel.

SciPy has one, but it can neither weigh the residuals nor go back to its best step.
"""

import numpy as np

from sim.arrays import Floats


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
