"""The kinds of change. Each is one file that makes its record, and a line in `_registry`.

A record is a description of rows, and no more: `kind.Kind` lists what it can say. `lookup.kind_of` makes the record
for some options, and refuses those that it has no use for.
"""
