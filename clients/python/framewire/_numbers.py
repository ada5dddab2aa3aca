"""Numbers as programs give them, which are often NumPy's."""

from __future__ import annotations

from numbers import Integral, Real

from ._errors import invalid


def as_whole(value: object) -> int | None:
    return int(value) if isinstance(value, Integral) and not isinstance(value, bool) else None


def as_real(value: object) -> float:
    """Anything but a number is NaN, which fails every check of a range."""
    return float(value) if isinstance(value, Real) else float("nan")


def check_whole(name: str, value: object, least: int, most: int) -> int:
    number = as_whole(value)
    if number is None or not least <= number <= most:
        raise invalid(f"{name} must be a whole number from {least} to {most}, not {value!r:.80}.")
    return number
