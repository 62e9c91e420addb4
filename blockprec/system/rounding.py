"""Whether the entries of a matrix were rounded, by printing or by single precision."""

import numpy as np

_SAMPLE = 10_000
_DIGITS = range(5, 14)  # fewer are exact values, such as 2.5; more are as good as double precision
_WITNESSES = 3  # different values that use all the digits; one alone may be meant as it stands


def rounding(values: np.ndarray) -> float:
    """The largest relative error that rounding has left in these values, or 0 if none shows."""
    sample = abs(values[:: 1 + values.size // _SAMPLE])
    sample = np.unique(sample[sample > 1e-300])
    mantissas = sample / 10 ** np.floor(np.log10(sample))
    for digits in _DIGITS:
        scaled = mantissas * 10.0 ** (digits - 1)
        whole = np.rint(scaled)
        if np.all(abs(scaled - whole) <= 2e-15 * scaled):
            witnesses = np.unique(whole[whole % 10 != 0]).size
            return 5 * 10.0**-digits if witnesses >= _WITNESSES else 0.0
    bits = np.ldexp(np.frexp(sample)[0], 24)
    single = np.all(bits == np.rint(bits)) and np.unique(bits[bits % 16 != 0]).size >= _WITNESSES
    return 2.0**-24 if single else 0.0
