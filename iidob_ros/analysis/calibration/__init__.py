"""From a recording to a config: identification, bounds and gains."""
