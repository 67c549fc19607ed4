"""The kinds of change. Each is one record in one file, and a line in `_registry`.

`kind.Kind` lists all that the rest of the package asks of one, and `lookup.kind_of` finds the record for some options.
Most kinds build on `features.FeatureKind` or `sloping.SlopingKind`, which answer most of those questions.
"""
