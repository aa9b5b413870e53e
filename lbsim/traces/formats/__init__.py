"""The log formats that lbsim knows."""
