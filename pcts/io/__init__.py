"""Files in and out. `read` is the one door for cases."""
