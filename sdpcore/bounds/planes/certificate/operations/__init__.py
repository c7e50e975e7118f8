"""What one step does to a table, always rounding upward: the noise, the bulge and the inputs."""
