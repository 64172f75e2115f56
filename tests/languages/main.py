import numpy as np
from scipy.optimize import LinearConstraint

import crfdr

A = np.array([[0.0, 0, 1], [3, 0, 0], [0, 0, 0], [0, 2, 0]])


def f(X, t):
    G = X - t[0] * A
    return (np.sum(G**2) + (t[0] - 4) ** 2) / 2, G, t - 4 - np.sum(G * A)


at_most = LinearConstraint(A.reshape(1, -1), -np.inf, 13)
fit = crfdr.minimize(f, True, A.shape, 2, parameters=[0.0], constraints=at_most, tolerance=1e-8)
print(f"{fit.info['value']:.7f} {fit.parameters[0]:.7f} {fit.multipliers[0]:.7f}")
