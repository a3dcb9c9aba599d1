"""Any corridor, on a grid of arrival times: the optimum as an LP, the equilibrium as an LCP."""
