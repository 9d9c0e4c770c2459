"""The `auto` method: `decide` finds the faults, and `develop` mends them."""
