//! Clients for the querier, remote write, Alertmanager and channels, with their authentication.
//!
//! It touches the network, the clock, and the files and variables that hold secrets. It keeps nothing but caches and
//! connections, so any of its futures may be dropped at any point.

mod alertmanager;
mod aws;
mod cached;
mod channel;
mod chart_link;
mod delivery;
mod endpoint;
mod heartbeat;
mod querier;
mod relabel;
mod remote_write;
mod seams;
mod secret;
mod text_file;

pub use alertmanager::{AlertmanagerSet, ReplicaStats};
pub use aws::Aws;
pub use channel::{ChannelConfig, Links, channel, linked_channel};
pub use chart_link::{AlertDigest, ChartLink, ChartLinkError, ChartTicket};
pub use endpoint::{ConfigError, Endpoint, EndpointConfig, Flavor};
pub use heartbeat::Heartbeat;
pub use querier::{Forwarded, HttpQuerier};
pub use relabel::{RelabelConfig, relabel};
pub use remote_write::RemoteWriter;
pub use seams::{
    Alertmanagers, Arrival, Arrivals, Bulletin, Channel, ChannelError, Manner, Message, OutgoingAlert, OutgoingSample,
    Querier, QueryError, Rebuff, Receipt, Receiver, Reply, Situation, Tidings,
};
pub use secret::{Secret, SecretError};
