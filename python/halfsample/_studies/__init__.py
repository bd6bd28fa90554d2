"""Drawing samples from a population, and simulation studies of them."""
