"""The parts of an arm that the settings describe."""
