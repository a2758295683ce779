"""The SMPS format: its core, time and stoch files."""
