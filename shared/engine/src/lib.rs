//! The alert state machine: no I/O and no clock.
