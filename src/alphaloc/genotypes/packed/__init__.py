"""Hard calls at two bits each, and the kernels that work on them."""
