"""Tables of numbers over time, as people and their tools save them."""
