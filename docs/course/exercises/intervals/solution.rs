use super::Interval;

/// An attempt that has extended its time may still hold what it read before, so the death is
/// compared with its *first* time. That rule alone is safe, and is what epochs do. The rule for the
/// birth is what frees the values that come and go while an attempt is stalled.
pub fn may_free(life: Interval, attempts: &[Interval]) -> bool {
    let misses = |attempt: &Interval| life.last < attempt.first || attempt.last < life.first;
    attempts.iter().all(misses)
}
