//! The alert that a template is rendered for, with what vmalert's templates can see of it besides.

use std::ops::Deref;

use nightbell_series::{Duration, Timestamp};

use crate::Context;
use crate::go::duration::MILLISECOND;
use crate::go::time::Time;
use crate::value::{IntType, Value};

/// What only a template in vmalert's dialect can see.
#[derive(Clone, Copy, Debug, Default)]
pub struct Particulars<'a> {
    /// `$expr`.
    pub expr: &'a str,
    /// `$interval`.
    pub interval: Duration,
    /// `$for`.
    pub hold: Duration,
    /// `$activeAt`; `None` is Go's zero time.
    pub active_at: Option<Timestamp>,
    /// `$alertID`.
    pub alert_id: u64,
    /// `$groupID`.
    pub group_id: u64,
    /// `$isPartial`.
    pub is_partial: bool,
}

/// The fields of the dot that vmalert adds, in the order of their variables.
pub(crate) const PARTICULARS: [&str; 8] =
    ["Expr", "Interval", "For", "ActiveAt", "AlertID", "GroupID", "IsPartial", "Type"];

#[derive(Clone, Copy, Debug)]
pub(crate) struct Scope<'a> {
    pub(crate) context: &'a Context<'a>,
    /// `None` in Prometheus's dialect.
    pub(crate) particulars: Option<&'a Particulars<'a>>,
}

impl<'a> Deref for Scope<'a> {
    type Target = Context<'a>;

    fn deref(&self) -> &Context<'a> {
        self.context
    }
}

impl<'a> Scope<'a> {
    pub(crate) fn particular(&self, field: &str) -> Option<Value<'a>> {
        let own = self.particulars?;
        let span = |duration: Duration| Value::Int(duration.millis().saturating_mul(MILLISECOND), IntType::Duration);
        Some(match field {
            "Expr" => Value::borrowed(own.expr),
            "Interval" => span(own.interval),
            "For" => span(own.hold),
            "ActiveAt" => Value::Time(own.active_at.map_or(Time::ZERO, Time::from)),
            "AlertID" => Value::Int(own.alert_id.cast_signed(), IntType::Uint64),
            "GroupID" => Value::Int(own.group_id.cast_signed(), IntType::Uint64),
            "IsPartial" => Value::Bool(own.is_partial),
            "Type" => Value::borrowed("prometheus"),
            _ => return None,
        })
    }
}
