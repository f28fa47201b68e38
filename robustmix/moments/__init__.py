"""E(Y) and Var(Y) over the noise, as sympy expressions and as their compiled forms."""
