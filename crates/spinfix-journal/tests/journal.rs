//! The journal's tests, except those in `limits.rs`.

mod support;

mod journal {
    mod format1;
    mod old_segments;
    mod power_loss;
    mod random;
    mod reclaiming;
    mod reopening;
    mod repair;
}
