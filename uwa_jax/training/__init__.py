"""Learning a modulation matrix."""
