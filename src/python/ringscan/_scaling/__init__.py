"""The strong and weak scaling study behind tools/scaling."""
