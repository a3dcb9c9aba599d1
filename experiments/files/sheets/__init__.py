"""From text and workbooks to cells."""
