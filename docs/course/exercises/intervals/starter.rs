use super::Interval;

/// Whether a retired value may be freed. Its `life` runs from its birth to its death. Each of the
/// running `attempts` runs from the time at which it began to the time that it has extended to.
pub fn may_free(life: Interval, attempts: &[Interval]) -> bool {
    // It is safe once everybody's time has passed its death.
    attempts.iter().all(|attempt| attempt.last > life.last)
}
