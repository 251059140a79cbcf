"""The paper's EM and rho steps, and Newton's method."""
