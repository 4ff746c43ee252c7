//! The clients against real servers, and against fakes for the faults that real ones will not make on demand.

mod alertmanager;
mod authentication;
mod aws_services;
mod bodies;
mod channels;
mod configuration;
mod documentation;
mod fake;
mod fates;
mod fixtures;
mod news;
mod pagerduty;
mod querier;
mod relabelling;
mod remote_write;
mod servers;
mod slack;
mod tls;
mod transport;
