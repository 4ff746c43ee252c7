//! The router over a real store and real ticks, for what needs a fault, a count of calls or a great many alerts.

mod cors;
mod history;
mod listing;
mod picture;
mod world;
