//! The bounds on one template and on one rendering of it.

/// Blocks and parentheses inside one another in the source.
pub(crate) const NESTING: usize = 100;
/// Blocks, parentheses and `template` calls inside one another while rendering.
pub(crate) const DEPTH: usize = 200;
/// Results of `args`, `list` and `dict` inside one another.
pub(crate) const ARGS_NESTING: usize = 32;
/// Bytes of output, and of any one string on the way.
pub(crate) const TEXT_BYTES: usize = 1 << 20;
/// Calls of `query`.
pub(crate) const QUERIES: usize = 500;
/// Units of work: a node, an argument, a turn of a loop, or [`BYTES_PER_STEP`] bytes that a function reads or writes.
pub(crate) const STEPS: usize = 1_000_000;
/// See [`STEPS`].
pub(crate) const BYTES_PER_STEP: usize = 32;
/// The price of each different regular expression that a rendering computes, and so may have to compile.
pub(crate) const STEPS_PER_PATTERN: usize = 2000;

/// What is left of [`STEPS`].
pub(crate) struct Budget(usize);

impl Budget {
    pub(crate) fn full() -> Self {
        Self(STEPS)
    }

    #[inline]
    pub(crate) fn spend(&mut self, steps: usize) -> Result<(), String> {
        self.0 = self.0.checked_sub(steps).ok_or_else(out_of_steps)?;
        Ok(())
    }
}

#[cold]
fn out_of_steps() -> String {
    format!("exceeded the limit of {STEPS} steps")
}

#[cold]
pub(crate) fn too_much_text() -> String {
    format!("exceeded the limit of {TEXT_BYTES} bytes of text")
}
