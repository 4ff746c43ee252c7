//! Functions on hosts, ports and links.

use std::net::IpAddr;

use crate::go::escape;
use crate::text::{self, Append};

pub(super) fn graph_link(expr: &[u8], out: &mut Vec<u8>) {
    link(expr, "0", out);
}

pub(crate) fn table_link(expr: &[u8], out: &mut Vec<u8>) {
    link(expr, "1", out);
}

fn link(expr: &[u8], tab: &str, out: &mut Vec<u8>) {
    out.put("/graph?g0.expr=");
    escape::query(expr, out);
    out.put("&g0.tab=");
    out.put(tab);
}

/// Splits `host:port` or `[host]:port`. Neither part is checked, but stray colons and brackets make it no address.
fn split_port(address: &[u8]) -> Option<(&[u8], &[u8])> {
    let colon = memchr::memrchr(b':', address)?;
    let (host, port) = match (&address[..colon], &address[colon + 1..]) {
        ([b'[', host @ .., b']'], port) => (host, port),
        (host, _) if host.contains(&b':') => return None,
        parts => parts,
    };
    host.iter().chain(port).all(|byte| !b"[]".contains(byte)).then_some((host, port))
}

pub(super) fn strip_port(address: &[u8], out: &mut Vec<u8>) {
    out.extend_from_slice(split_port(address).map_or(address, |(host, _)| host));
}

pub(super) fn strip_domain(address: &[u8], out: &mut Vec<u8>) {
    let (host, port) = split_port(address).unwrap_or((address, b""));
    if text::repaired(host).parse::<IpAddr>().is_ok() {
        return out.extend_from_slice(address);
    }
    let name = &host[..memchr::memchr(b'.', host).unwrap_or(host.len())];
    let parts: &[&[u8]] = match port {
        [] => &[name],
        _ if name.contains(&b':') => &[b"[", name, b"]:", port],
        _ => &[name, b":", port],
    };
    parts.iter().for_each(|part| out.extend_from_slice(part));
}

/// A URL's path, with its escapes undone.
pub(super) fn path(url: &str, out: &mut Vec<u8>) {
    let url = url.split(['?', '#']).next().unwrap_or_default();
    let path = url.split_once("://").map_or(url, |(_, rest)| rest.find('/').map_or("", |slash| &rest[slash..]));
    out.extend(percent_encoding::percent_decode_str(path));
}
