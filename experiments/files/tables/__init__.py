"""From cells to columns, by the rules that every kind of table shares."""
