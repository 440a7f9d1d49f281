"""The functions that fit models, and those that test without one."""
