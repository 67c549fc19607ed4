"""The `barbs` command."""
