"""PyMC distributions, and the PyTensor Ops that wrap the compiled kernels."""
