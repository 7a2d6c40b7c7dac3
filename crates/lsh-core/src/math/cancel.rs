//! The one way to let long work be cancelled.

use std::cell::Cell;

thread_local! {
    static HOOK: Cell<Option<fn()>> = const { Cell::new(None) };
}

/// Has [`check`] call `hook` on this thread. The hook cancels work by unwinding.
pub fn set_hook(hook: fn()) {
    HOOK.set(Some(hook));
}

/// Call it often in a long loop, with no page held. It does nothing on a worker thread.
#[inline]
pub fn check() {
    if let Some(hook) = HOOK.get() {
        hook();
    }
}
