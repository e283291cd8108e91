"""Strict mode, in which the tests run: a safety net that has to catch something is an error.

The audit completes a proof that a method leaves open, and replaces one that is wrong. A user gets the right answer
either way, so a test of that answer would pass although the method is broken.
"""

import os


class Fallback(AssertionError):
    """Something went wrong that a later step would have made good."""


def falling_back(reason: str) -> None:
    """Call this before making good a fault. With `BLDSL_STRICT` set, it raises."""
    if os.environ.get("BLDSL_STRICT"):
        raise Fallback(reason)
