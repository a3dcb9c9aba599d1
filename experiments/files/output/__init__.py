"""Writing a run's results into a folder, without overwriting a file of the user's.

`folder` writes all of a run's files or none, and `formats` turns values into files. `record` keeps
a list of what qrpsim wrote, and `unrecorded` recognises the files of version 0.1, which kept none.
"""
