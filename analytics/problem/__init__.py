"""What is to be solved: policies, meters, tariffs and options."""
