"""The barrier chain, its margins, and the QP that keeps it non-negative."""
