//! Clients for the querier, remote write, Alertmanager and channels, with their authentication.

mod seams;

pub use seams::{
    Alertmanagers, Channel, ChannelError, Message, OutgoingAlert, OutgoingSample, Querier, QueryError, Receipt,
    Receiver,
};
