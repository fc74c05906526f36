"""SIR-SD-L and its lockdown-only form SIR-SD (Zhang and Kapoor)."""
