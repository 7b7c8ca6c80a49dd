"""General numerical tools: array types, exact sums, factorisation, quadrature and the kernel cache."""
