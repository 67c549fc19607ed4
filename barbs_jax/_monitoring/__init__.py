"""Watching values as they arrive: pure functions of one stream, whose state has a fixed size.

`baseline` takes the season off each value, and `forecast` turns the rest into a score that has mean 0 and variance 1
while nothing changes. `windows` sums the latest scores over many lengths, and `boundary` says how large a sum may be.
`history` learns the noise; `watch` joins them; and `reporting` goes on after a change, and says if it is one to report.
"""
