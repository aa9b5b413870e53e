"""The figures of `lbsim.plot`."""
