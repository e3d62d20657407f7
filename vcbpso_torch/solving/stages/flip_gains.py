"""An online quadratic model of the one-flip gains, learnt from the flips that the penalty search has evaluated.

A bit's gain is a quantity with a one there, minus that quantity with a zero. Its estimate is the last measured gain,
plus an interaction term for each bit that has changed since. When it is measured again, the k bits that have changed
each get 1 / k of the error (the normalised least-mean-squares rule).
"""

import numpy as np

_SMOOTHING = 0.3  # the weight of the latest error in a bit's mean absolute error


class FlipGains:
    def __init__(self, bits: np.ndarray, gains: np.ndarray, error: float) -> None:
        n_bits = len(bits)
        self.expected = gains.copy()
        self.errors = np.full(n_bits, error)  # mean absolute errors
        self._interactions = np.zeros((n_bits, n_bits))  # [the bit that changed, the bit whose gain it alters]
        self._seen_at = np.tile(bits, (n_bits, 1))

    def follow(self, place: int, is_set: bool) -> None:
        """The search has flipped this bit."""
        self.expected += self._interactions[place] if is_set else -self._interactions[place]

    def learn(self, bits: np.ndarray, place: int, gain: float) -> None:
        error = gain - self.expected[place]
        self.expected[place] = gain
        self.errors[place] += _SMOOTHING * (abs(error) - self.errors[place])
        if error:
            self._seen_at[place, place] = bits[place]
            changed = np.flatnonzero(bits != self._seen_at[place])
            self._interactions[changed, place] += np.where(bits[changed], error, -error) / max(len(changed), 1)
        self._seen_at[place] = bits
