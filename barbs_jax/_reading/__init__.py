"""Reading series from files as people save them. What cannot be told for sure is an error that names its flag.

A file passes through three stages, and each adds to a list of notes what it skipped or assumed.

1. `sources` turns the bytes of any format into a `Table` of text cells. In a text or a workbook the table has first
   to be found among titles and footnotes, which `layout` and `splitting` do.
2. `series.selected` keeps the rows and columns that the user's `Request` asks for, after giving a wide table or a grid
   one row for each time.
3. `series` and `grouping` read those cells as times and numbers, and put the rows in time order.
"""
