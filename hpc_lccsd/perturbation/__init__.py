"""What is added by perturbation theory: the second order, the tail, and SDpT's triples."""
