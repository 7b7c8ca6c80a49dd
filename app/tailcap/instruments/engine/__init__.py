"""The mathematics of the instrument queries. The functions take arrays, and the caller validates them."""
