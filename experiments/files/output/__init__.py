"""Writing folders safely."""
