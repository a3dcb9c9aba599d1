"""Turn a sheet's cells into named columns, by the rules that every kind of table shares.

A *heading* is the text that the user typed above a column, such as "Speed (mph)". A *key* is
qrpsim's own name for a column, such as `speed_mph`. A `Layout` lists the keys of one kind of table.

Start at `table_reader.read_table`. It finds the header (`headings`), gathers the rows into a
`Table` (`table`), and checks that no column which matters is left unread (`unread`). The modules of
`experiments.files.readers` then turn the `Table` into the model's values.
"""
