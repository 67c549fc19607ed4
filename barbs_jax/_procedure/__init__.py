"""The procedure, as pure steps over the open segments of many series. It knows neither its statistic nor who loops.

It is binary segmentation: test a segment, cut it where the test rejects, and test the parts. The recursion is a queue
of waiting tests with a fixed shape, so the same steps run from the host and inside ``lax.while_loop``.

`state.begin` opens every series. `search.step` runs while tests are waiting. If the statistic confirms its changes,
`review.review` then queues their tests, and the two take turns until it queues none.
`selection` may then drop changes, or add some and queue their tests. `answer.conclude` ends.
"""
