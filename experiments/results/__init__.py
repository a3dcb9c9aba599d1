"""What a run found, as plain records: their summaries, tables and verdict."""
