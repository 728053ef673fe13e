"""`WindowResults` in, `Alerts` out. Each rule is one module of `rules/`."""
