"""What `make bench` runs: the commands, the solver, and the engines beside two baselines."""
