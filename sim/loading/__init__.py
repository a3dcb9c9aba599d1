"""Loading a road without agents: fluid queues, and probes."""
