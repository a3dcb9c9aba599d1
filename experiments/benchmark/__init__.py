"""What `make bench` runs: the engines beside two baselines, and the commands against targets."""
