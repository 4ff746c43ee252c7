"""The benchmark. It starts its own servers, on loopback, and reads /proc."""
