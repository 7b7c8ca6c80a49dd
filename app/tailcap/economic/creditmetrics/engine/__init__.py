"""The three methods that compute a loss distribution: simulation, exact and asymptotic."""
