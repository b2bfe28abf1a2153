"""The lower level of a simulated system: the solvers that optimize its decision."""
