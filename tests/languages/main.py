import numpy as np

import crfdr

i, j = np.ogrid[1:7, 1:6]
A = i + i * j % 7
fit = crfdr.minimize(lambda X: np.hypot(1, X - A).sum(), lambda X: (X - A) / np.hypot(1, X - A), A.shape, 2)
print(f"{fit.info['value']:.7f}")
