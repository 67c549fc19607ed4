"""Time, for files and containers alike.

There are four steps, and the library and the command line take each with the same code:

- which columns tell the time: `time_columns`, with the names in `vocabulary`;
- what time each row has: `row_times`, from text (`spelling`, `dates`, `offsets`) or numbers (`numbered`);
- in which order the rows go: `row_order` sorts a table, and `label_order` checks a series that is not ours to sort;
- how far apart the values lie, for trends and seasons: `clock`.

`typed_columns` and `label_times` bring a frame's columns and a series' labels to these steps. `labels` keeps the labels
for the result.
"""
