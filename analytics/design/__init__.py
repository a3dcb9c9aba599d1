"""The search for a tariff."""
