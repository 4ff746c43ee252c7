//! The template engine through its public API, and against a real `promtool`.

mod alert;
mod differential;
mod generator;
mod inspection;
mod limits;
mod parsing;
mod promtool;
mod regexes;
mod rendering;
mod vmalert;
