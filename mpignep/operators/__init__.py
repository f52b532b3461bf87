"""A block's share of the KKT system, and the operators that methods apply to it."""
