"""What the noise of a series is like: its scale, its dependence and its spikes, judged apart from any change.

A test compares a jump with the noise, so a jump that is counted as noise hides itself. `spikes` and `pilot` therefore
take out what is evidently not noise first. Throughout, ``phi`` is the coefficient of an AR(1), which is the lag-1
autocorrelation; such noise has (1 + phi) / (1 - phi) times its variance as its long-run variance.
"""
