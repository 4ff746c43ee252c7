//! Go text/template with Prometheus's functions.
