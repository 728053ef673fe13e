"""The statistical study: the paper's experiments, our coverage tables, and real ticks."""
