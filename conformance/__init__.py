"""Holds the balancers against real NGINX, HAProxy and Envoy. See docs/reference/conformance.md."""
