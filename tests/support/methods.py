"""The methods, and the epsilons at which the seeded tests hold each to its bound."""

EPSILONS = {"compact": (0.0, 0.05, 0.5), "scaled": (0.05, 0.5)}
METHODS = list(EPSILONS)
SETTINGS = [(method, epsilon) for method in METHODS for epsilon in EPSILONS[method]]
