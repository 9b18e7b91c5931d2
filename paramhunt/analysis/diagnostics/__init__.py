"""The checks that a hunt makes of its background, its models and its intervals."""
