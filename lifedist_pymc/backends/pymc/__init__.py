"""A model as PyMC variables and PyTensor graphs, and the samplers that run on those."""
