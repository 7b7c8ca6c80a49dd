"""The HTTP service. Routes are thin: each reads a request, calls one function, and returns a response."""
