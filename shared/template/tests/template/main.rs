//! The template engine through its public API, and against a real `promtool`.

mod alert;
mod differential;
mod generator;
mod inspection;
mod limits;
mod messages;
mod parsing;
mod promtool;
mod regexes;
mod rendering;
mod vmalert;
