"""Special functions, quadrature and root finding: arrays in, arrays out."""
