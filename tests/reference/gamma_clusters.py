"""A cluster's likelihood under gamma frailties, by brute force in decimals of many digits."""

from decimal import Decimal, localcontext
from functools import wraps
from itertools import permutations
from math import prod

import numpy as np


def digits(count):
    def decorate(function):
        @wraps(function)
        def precise(*args, **kwargs):
            with localcontext() as context:
                context.prec = count
                return function(*args, **kwargs)

        return precise

    return decorate


def decimals(values):
    return np.vectorize(Decimal, otypes=[object])(np.asarray(values).astype(object))


def _cycles(order):
    count, seen = 0, set()
    for start in range(len(order)):
        count += start not in seen
        at = start
        while at not in seen:
            seen.add(at)
            at = order[at]
    return count


@digits(120)
def moment(hazard, failed, correlation, variance):
    """Return E[prod of W over ``failed`` times exp(-A W / variance)]. An index may be repeated."""
    n, variance = len(hazard), Decimal(variance)
    load = np.array([(variance * h).exp() - 1 for h in decimals(hazard)])
    root = np.array([[rho.sqrt() for rho in row] for row in decimals(correlation)])
    both, determinant = np.hstack([np.eye(n, dtype=int) + root * load, root]), 1
    for j in range(n):
        determinant *= both[j, j]
        pivot = both[j] / both[j, j]
        both -= np.outer(both[:, j], pivot)
        both[j] = pivot
    total = sum(
        variance ** (len(failed) - _cycles(order))
        * prod(both[j, n + failed[k]] for j, k in zip(failed, order, strict=True))
        for order in permutations(range(len(failed)))
    )
    return total * determinant ** (-1 / variance)


@digits(70)
def exchangeable_moment(hazard, failed, rho, variance):
    """The same for one correlation and no repeated index, by expanding in the shared frailty."""
    variance, a = Decimal(variance), Decimal(rho).sqrt()
    load = np.array([(variance * h).exp() - 1 for h in decimals(hazard)])
    k = 1 / (1 + (1 - a) * load)
    rate, series = 1 + a * (load * k).sum(), np.array([Decimal(1)])
    for j in failed:
        series = np.append((1 - a) * series, 0) + np.append(0, a * k[j] / rate * series)
    moments = np.cumprod([1, *(1 + m * variance for m in range(len(failed)))])
    return (series @ moments) * k[list(failed)].prod() * (k.prod() / rate) ** (1 / variance)
