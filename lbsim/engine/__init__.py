"""The compiled event loop, and the parts that it is composed of."""
