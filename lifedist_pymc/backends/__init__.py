"""Ways to evaluate a model: NumPy, machine code and PyMC."""
