"""What flipping each bit would do to one quantity, learnt from the flips that were tried."""

import numpy as np

_FADING = 0.3  # of a bit's doubt, each time that it is tried


class Effects:
    """A bit's effect is the quantity with a one there, less that with a zero.

    It is taken to be as it was last seen, plus a term for each bit that has changed since. When it turns out otherwise,
    those bits share the error. So in time the model knows which bits stand in for each other.
    """

    def __init__(self, bits: np.ndarray, effects: np.ndarray, doubt: float) -> None:
        n_bits = len(bits)
        self.expected = effects.copy()
        self.doubts = np.full(n_bits, doubt)  # the usual size of each one's error
        self._terms = np.zeros((n_bits, n_bits))  # [the bit that changed, the bit whose effect it alters]
        self._seen_at = np.tile(bits, (n_bits, 1))

    def follow(self, place: int, is_set: bool) -> None:
        """The search has flipped this bit."""
        self.expected += self._terms[place] if is_set else -self._terms[place]

    def learn(self, bits: np.ndarray, place: int, effect: float) -> None:
        error = effect - self.expected[place]
        self.expected[place] = effect
        self.doubts[place] += _FADING * (abs(error) - self.doubts[place])
        if error:
            self._seen_at[place, place] = bits[place]
            changed = np.flatnonzero(bits != self._seen_at[place])
            self._terms[changed, place] += np.where(bits[changed], error, -error) / max(len(changed), 1)
        self._seen_at[place] = bits
