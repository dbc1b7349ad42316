"""How kernels are compiled and kept, and the pieces that they share."""
