"""The published method, as pure steps over the open segments of many series. docs/methods/barbs.md defines it.

It is binary segmentation: test a segment, cut it where the test rejects, and test the parts. The recursion is a queue
of waiting tests with a fixed shape, so the same steps run from the host and inside ``lax.while_loop``.

`state.begin` opens every series, and `search.step` runs while tests are waiting. `selection` may then drop changes, or
add some and queue their tests. `answer.conclude` ends.
"""
