"""The first step in reading a table: from a file or a DataFrame to rows of cells.

Nothing here knows what a column means; `experiments.files.tables` finds the headings and values.
`text` decodes a file, `workbook` opens an xlsx, and `rows` gives either of them one form. `source`
holds a table's path together with the user's instructions for reading it.
"""
