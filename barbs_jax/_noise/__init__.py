"""What the noise of a series is like: its scale, its dependence and its spikes, judged apart from any change."""
