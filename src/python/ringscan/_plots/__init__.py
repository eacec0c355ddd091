"""What the report, notebooks and the scaling study all draw with. It loads matplotlib."""
