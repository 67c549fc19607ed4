"""The last stage: the fit of the segments that were found, and its words.

A kind names the form of its segments, such as lines or effects, and many kinds share one. `form.Form` lists what a
result asks of a form, and `fitting.form_of` finds it.
"""
